"""The commands that fit models."""

from pathlib import Path

from vinestore.cli.arguments import AddCommand, Arguments, overrides_from


def add_commands(command: AddCommand) -> None:
    fitting = ("--data", "--labels", "--set", "--name", "--replace", "--project", "--out")
    add = command("run", _run, "fit a model through the five notebooks and store it", *fitting)
    add(
        "parameters",
        nargs="?",
        default="default",
        metavar="PRESET | FILE.yaml",
        help="default, forecast, paper, dissmann, demo, or a file of settings",
    )

    text = "add new rows to a stored model, whose parameters stay as they are"
    add = command("update", _update, text, "--set", "--out")
    add("name", metavar="NAME")
    add("--data", metavar="FILE", required=True, help="the whole history again, or the last days")
    add("--end", metavar="DATE", help="the last date to take (default: the file's last)")

    text = "repeat one of the paper's studies"
    add = command("study", _study, text, "--data", "--labels", "--set", "--name", "--out")
    add("study", metavar="STUDY | FILE.yaml", help="simulation, runtime or application")

    add = command("init", _init, "copy the notebooks and presets into a folder, for editing")
    add("folder", metavar="DIR", type=Path)


def _run(arguments: Arguments) -> None:
    from vinestore.cli.run import run
    from vinestore.pipeline.jupyter import project

    folder = project.find_project(arguments.project)
    run(arguments.parameters, arguments.name, arguments.out, overrides_from(arguments), folder)


def _update(arguments: Arguments) -> None:
    from vinestore.pipeline.update import run_update

    reading = overrides_from(arguments)
    data = reading.pop("data")
    print(run_update(arguments.name, data, out=arguments.out, end=arguments.end, reading=reading))


def _study(arguments: Arguments) -> None:
    from vinestore.pipeline.studies import run_study

    overrides = overrides_from(arguments)
    print(run_study(arguments.study, overrides=overrides, name=arguments.name, out=arguments.out))


def _init(arguments: Arguments) -> None:
    from vinestore.pipeline.jupyter.project import init

    copied = init(arguments.folder)
    print(f"Copied {len(copied)} files to {arguments.folder}; any that were there are untouched.")
    print("`vinestore run` uses them when started in that folder, or given it as --project.")
