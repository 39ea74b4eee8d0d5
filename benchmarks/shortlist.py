"""What the fill's shortlist loses on copula250_train: ``python -m benchmarks.shortlist``."""

import vinestore as vs
from benchmarks.common import print_table, shared_file, timed

LENGTHS = (2, 4, 8, 16, 32)


def main() -> None:
    u = vs.read_table(shared_file("data/copula250_train.csv.gz"))

    def filled(preset: str, length: int) -> tuple[float, float]:
        seconds, model = timed(
            lambda: vs.fit(u, preset=preset, kind="copula", fill_shortlist=length)
        )
        return seconds, model.edges.query("origin == 'fill'").loglik.sum()

    rows = []
    for preset in ("paper", "default"):
        vs.fit(u.iloc[:, :20], preset=preset, kind="copula")  # loads the kernels
        full_seconds, full = filled(preset, 0)
        rows.append((preset, "all", f"{full:.0f}", "", f"{full_seconds:.1f}"))
        for length in LENGTHS:
            seconds, gain = filled(preset, length)
            rows.append((preset, length, f"{gain:.0f}", f"{1 - gain / full:.2%}", f"{seconds:.1f}"))
    print_table(("preset", "shortlist", "added by the fill", "lost", "seconds of the fit"), rows)


if __name__ == "__main__":
    main()
