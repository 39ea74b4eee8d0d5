"""The commands that give a portfolio's risk."""

from vinestore.cli.arguments import AddArgument, AddCommand, Arguments


def add_commands(command: AddCommand) -> None:
    add = command("risk", _risk, "give a portfolio's VaR and shortfall, with a backtest", "--out")
    add("name", metavar="NAME")
    add("--weights", metavar="FILE", required=True, help="a table of names and weights, or equal")
    _add_book_flags(add)
    add("--horizon", metavar="DAYS", type=int, help="days ahead (default: 1)")
    add("--scenarios", metavar="N", type=int, help="default: 100000, or fewer that are as precise")
    add("--stress", metavar="TEXT", help='such as "the market falls 10%%" or "replay 2008-10-15"')
    add("--portfolio", metavar="NAME", help="the name under which the results are stored")
    add("--no-backtest", dest="backtest", action="store_false", help="skip the backtest")
    _add_run_flags(add)

    text = "test a model's one-day VaR on its hold-out days, beside two simple rivals"
    add = command("backtest", _backtest, text, "--out")
    add("name", metavar="NAME")
    add(
        "--weights",
        metavar="FILE",
        action="append",
        default=[],
        help="a table of names and weights, or equal; may be repeated (default: standard books)",
    )
    add("--refit", metavar="N", type=int, help="estimate the parameters again every N days")
    _add_book_flags(add)
    add("--scenarios", metavar="N", type=int, help="default: 20000")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, for the refits")
    _add_run_flags(add)


def _add_book_flags(add: AddArgument) -> None:
    add(
        "--unit",
        choices=("money", "shares"),
        help="what the file's numbers count (default: as its heading says, or else money)",
    )
    add("--skip-unknown", action="store_true", help="go on without unknown or unquoted names")
    add(
        "--level",
        dest="levels",
        metavar="LEVEL",
        type=float,
        action="append",
        help="may be repeated (default: 0.95 and 0.99)",
    )


def _add_run_flags(add: AddArgument) -> None:
    add("--seed", metavar="N", type=int, help="the simulation's seed (default: 0)")
    add("--workers", metavar="N", help="threads (default: all cores)")


def _backtest(arguments: Arguments) -> None:
    from vinestore.pipeline.backtest import run_backtest

    keys = ("out", "refit", "levels", "scenarios", "seed", "unit", "skip_unknown", "workers")
    options = {key: getattr(arguments, key) for key in keys if getattr(arguments, key) is not None}
    print(run_backtest(arguments.name, arguments.weights, scheduler=arguments.scheduler, **options))


def _risk(arguments: Arguments) -> None:
    from vinestore.pipeline.parallel.executor import open_executor
    from vinestore.pipeline.risk import run_risk
    from vinestore.pipeline.settings import resolve

    keys = ("out", "levels", "horizon", "stress", "portfolio", "backtest", "seed", "unit")
    options = {key: getattr(arguments, key) for key in keys if getattr(arguments, key) is not None}
    options |= {"scenarios": arguments.scenarios, "skip_unknown": arguments.skip_unknown}
    with open_executor(resolve("default", {"workers": arguments.workers})) as executor:
        report = run_risk(arguments.name, arguments.weights, executor=executor, **options)
    print(report)
