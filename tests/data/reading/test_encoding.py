import pytest

from vinestore.data import read_table
from vinestore.errors import InputError, VinestoreWarning


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_need_no_setting(encoding, prices, save, same):
    prices = prices.rename(columns={"ALFA": "Nestlé トヨタ"})
    same(read_table(save(prices.to_csv(), encoding=encoding)), prices)


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("Société L’Oréal Wärtsilä", "cp1252"),
        ("Ørsted", "cp1252"),
        ("Nestlé Zürich Générale", "mac_roman"),
        ("Spółka Przemysł", "cp1250"),
        ("Şişecam Ereğli", "cp1254"),
        ("Газпром Сбербанк", "cp1251"),
        ("Газпром Сбербанк", "koi8_r"),
        ("Εθνική Πειραιώς", "cp1253"),
        ("トヨタ自動車 任天堂", "cp932"),
        ("トヨタ自動車 ソニー", "euc_jp"),
        ("工商银行 贵州茅台", "gbk"),
        ("台積電 鴻海 聯發科", "big5"),
        ("삼성전자 현대차 카카오", "cp949"),
    ],
)
def test_a_code_page_is_found_from_a_few_names_and_announced(names, encoding, prices, save, same):
    prices = prices.rename(columns=dict(zip(prices, names.split(), strict=False)))
    with pytest.warns(VinestoreWarning, match=f"read as {encoding}"):
        same(read_table(save(prices.to_csv(), encoding=encoding)), prices)


def test_euro_signs_and_fixed_spaces_alone_are_western(prices, save, same):
    written = prices.map(lambda x: f"{x:,.2f}\xa0€".replace(",", "\xa0").replace(".", ","))
    with pytest.warns(VinestoreWarning, match="cp1252"):
        same(read_table(save(written.to_csv(sep=";"), encoding="cp1252")), prices)


@pytest.mark.parametrize(("name", "encoding"), [("은행", "cp949"), ("金融", "gbk")])
def test_an_unclear_code_page_is_settled_by_its_setting(name, encoding, prices, save, same):
    prices = prices.rename(columns={"ALFA": name})
    path = save(prices.to_csv(), encoding=encoding)
    with pytest.raises(InputError, match=f"{name}.*`encoding`"):
        read_table(path)
    same(read_table(path, encoding=encoding), prices)
