"""Options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, get_origin

from typer import Option

from mpn_edge.data.request import FLAGS, NO_DATA, OPTION_TYPES, DataRequest, Texts
from mpn_edge.model.options import Preset, Rule, TrainingOptions, Variant
from mpn_runtime.errors import UsageError

Names = list[str] | None
Command = Callable[..., None]
ModelOption = Annotated[Path, Option("--model", "-m", metavar="FILE", help="A model file from 'mpn-edge export'.")]
LikeOption = Annotated[
    Path | None, Option("--like", "--model", metavar="MODEL", help="Read the files as this model's history was read.")
]
CheckpointOption = Annotated[
    Path | None, Option(metavar="FILE", help="A file from 'train', whose history is joined to the data.")
]
JsonOption = Annotated[bool, Option("--json", help="Print JSON instead of text.")]
PriorOption = Annotated[
    str | None, Option(metavar="FILE|none", help="The prior to start from, from 'pretrain'. Default: the shipped one.")
]
JobsOption = Annotated[int | None, Option(min=1, help="Plants worked on at once. Default: one for each core.")]
SchedulerOption = Annotated[str | None, Option(metavar="ADDRESS", help="Run the plants on this Dask cluster.")]


def _option(text: str, metavar: str) -> Any:
    return Option(help=text, metavar=metavar, show_default=False)


# parameter -> the date order, and what it means
_DATE_ORDERS = {
    "day_first": ("dmy", "01/02/2024 is 1 February."),
    "month_first": ("mdy", "01/02/2024 is January 2."),
    "year_first": ("ymd", "24/02/01 is 1 February 2024."),
}


def data_request(**given: Any) -> DataRequest | None:
    orders = [order for flag, (order, _) in _DATE_ORDERS.items() if given.pop(flag)]
    if len(orders) > 1:
        raise UsageError("give only one of --day-first, --month-first and --year-first")
    values: dict[str, Any] = {
        name: tuple(v) if isinstance(v, list) else v for name, v in given.items() if v is not None
    }
    request = DataRequest(**values, date_order=next(iter(orders), None))
    return request if request.names_data else None


def _reading_parameters() -> Iterator[inspect.Parameter]:
    def parameter(name: str, kind: Any, option: Any, default: bool | None) -> inspect.Parameter:
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
        )

    for name, flag in FLAGS.items():
        kind = OPTION_TYPES[name]
        if get_origin(kind) is tuple:
            kind = Names if kind == Texts else list[Path] | None
        spelled = flag.name or f"--{name.replace('_', '-')}"
        yield parameter(name, kind, Option(spelled, help=flag.help, metavar=flag.metavar, show_default=False), None)
    for name, (_, meaning) in _DATE_ORDERS.items():
        yield parameter(name, bool, Option(f"--{name.replace('_', '-')}", help=meaning), False)


data_request.__dict__["__signature__"] = inspect.Signature(list(_reading_parameters()))


def required(request: DataRequest | None) -> DataRequest:
    if request is None:
        raise UsageError(NO_DATA)
    return request


def with_checkpoint(request: DataRequest | None, checkpoint: Path | None) -> DataRequest:
    return replace(request or DataRequest(), checkpoint=checkpoint) if checkpoint else required(request)


def training_options(
    preset: Annotated[Preset | None, Option(help="The default model, or exactly the paper's.")] = None,
    variant: Annotated[Variant | None, Option(help="The paper's loss (default: localize).")] = None,
    rule: Annotated[Rule, Option(help="Linear SVM, threshold at zero, or nearest class mean.")] = "svm",
    tune: Annotated[bool, Option("--tune", help="Search the paper's hyperparameter grid.")] = False,
    window: Annotated[int | None, Option(help="Steps looked back (default: 30).")] = None,
    horizon: Annotated[int | None, Option(help="Steps predicted ahead (default: 10).")] = None,
    holdout: Annotated[float, Option(help="The share of the history kept for the test.")] = 0.2,
    test_machines: Annotated[Names, _option("Of a family: those kept for the test, such as 61-100.", "A,B")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same model.")] = 0,
    fault_feedback: Annotated[bool | None, Option(help="Whether the gateway is told which faults are on.")] = None,
    planned_context: Annotated[
        bool, Option("--planned-context", help="The gateway will get future setpoints.")
    ] = False,
    max_false_warnings: Annotated[float | None, _option("A day, all faults together.", "N")] = None,
    max_false_alarms: Annotated[float | None, _option("A day, for each fault.", "N")] = None,
    batches: Annotated[int | None, Option(help="The most training batches (default: 1500).")] = None,
    prior: PriorOption = None,
    normal: Annotated[Names, _option("A period in which the machine was sound. Repeatable.", "START/END")] = None,
    unusual: Annotated[bool | None, Option(help="Whether the model also watches for unusual behaviour.")] = None,
) -> TrainingOptions:
    return TrainingOptions.chosen(**locals())


def takes(**groups: Callable[..., object]) -> Callable[[Command], Command]:
    """Give a command the options of each group, and pass it what the group makes of them under the group's name."""

    def decorate(command: Command) -> Command:
        own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name not in groups]
        shared = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            made = {name: groups[name](**{key: values.pop(key) for key in keys}) for name, keys in shared.items()}
            command(**made, **values)

        parameters = own + [parameter for group in shared.values() for parameter in group.values()]
        wrapper.__dict__["__signature__"] = inspect.Signature(
            [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
        )
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate
