"""Immutable, validated records whose errors name the place and the cause."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from itertools import islice
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError, model_validator

from equilibrium.case.fields import tidy_name
from equilibrium.case.input_limits import MOST_PROBLEMS
from equilibrium.runtime.errors import CaseError, Problem, Unreadable
from equilibrium.runtime.wording import suggest

# Whether a record is being validated already. Its rows' errors are then gathered, and explained together.
_validating: ContextVar[bool] = ContextVar("validating", default=False)


class Record(BaseModel):
    """One table of a case."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @classmethod
    def parse(cls, data: Any) -> Self:
        """Validate plain data, as a file holds it."""
        return _explained(cls, data, cls.model_validate)

    def problems(self) -> Iterator[tuple[str, str]]:
        """What is wrong between the keys of a row: the key to look at, and the cause."""
        return iter(())

    @model_validator(mode="after")
    def _refuse_problems(self) -> Self:
        if problems := list(self.problems()):
            raise _Faults(*problems)
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _explain_errors(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """A record built in Python gets the same errors as one read from a file."""
        if _validating.get():
            return validate(data)
        name = f" '{data['name']}'" if isinstance(data, Mapping) and "name" in data else ""
        return _explained(cls, data, validate, cls.__name__.lower() + name)


def _explained(record: type[Record], data: Any, validate: Callable[[Any], Any], place: str = "") -> Any:
    token = _validating.set(True)
    try:
        return validate(data)
    except ValidationError as error:
        explained = _explain(record, data, error)
        raise (explained.within(place) if place else explained) from None
    finally:
        _validating.reset(token)


class _Faults(ValueError):
    """Carries all of a row's problems through pydantic."""


@cache
def keys_of(record: type[Record]) -> dict[str, str]:
    """Each key as a file spells it, with its name in Python."""
    return {field.alias or name: name for name, field in record.model_fields.items()}


@cache
def table_of(record: type[Record], key: str) -> type[Record] | None:
    """The kind of record held under `key`, alone or in a list."""
    field = record.model_fields.get(keys_of(record).get(key, key))
    kinds = (field.annotation, *get_args(field.annotation)) if field else ()
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Record)), None)


def salvaged(record: type[Record], row: Any) -> tuple[Any, set[str]]:
    """A row with whichever of its values are sound, to check the rest of a faulty case against; and its other keys."""
    values, faulty = {}, set()
    for key, name in keys_of(record).items():
        if isinstance(row, Mapping) and key in row:
            with suppress(ValidationError):
                values[name] = _validator(record, name).validate_python(row[key])
            faulty |= set() if name in values else {key}
        if record.model_fields[name].is_required() and name not in values:
            values[name] = None
            faulty.add(key)
    return record.model_construct(**values), faulty


@cache
def _validator(record: type[Record], name: str) -> TypeAdapter[Any]:
    field = record.model_fields[name]
    kind: Any = Annotated[(field.annotation, *field.metadata)] if field.metadata else field.annotation
    return TypeAdapter(kind)


def row_problem(table: str, index: int, name: Any, key: str, cause: str, steps: str = "") -> Problem:
    """`steps` is what the message says of the place within the row."""
    name = name if isinstance(name := tidy_name(name), str) and name else None
    label = f"'{name[:100]}'" if name else f"number {index + 1}"
    return Problem(f"{table} {label}{', ' * bool(steps)}{steps}: {cause}").about(table, index, name, key)


def _explain(root: type[Record], data: Any, error: ValidationError) -> CaseError:
    problems: dict[str, None] = {}
    for item in islice(error.errors(include_url=False), MOST_PROBLEMS):
        record, table, index, path = _locate(root, data, list(item["loc"]))
        if item["type"] == "too_short" and item["input"]:
            continue  # an echo of the errors in the list's own entries
        key = str(path[0]) if path else ""
        if item["type"] == "extra_forbidden":
            causes = [(key, f"unknown key '{path.pop()}'" + suggest(str(item["loc"][-1]), keys_of(record)))]
        elif isinstance(item["input"], Unreadable):
            causes = [(key, item["input"].cause)]
        elif item["type"] == "missing" and isinstance(path[-1], str):
            causes = [(key, f"'{path.pop()}' is missing")]
        elif item["type"] == "value_error":
            raised = item["ctx"]["error"]
            causes = list(raised.args) if isinstance(raised, _Faults) else [(key, str(raised))]
        elif item["type"] in ("is_instance_of", "sequence_str") and len(path) == 1 and table_of(record, key):
            causes = [(key, f"should be a list of tables, each headed [[{key}]]")]
        else:
            causes = [(key, _reworded(item["msg"], item["input"]))]
        # Pydantic adds the branch of a union to the path, in a form that means nothing to a user.
        steps = [f"item {step + 1}" if isinstance(step, int) else step for step in path if "[" not in str(step)]
        for key, cause in causes:
            if index is None:
                where = ", ".join([table] * bool(table) + steps)
                problems[Problem(f"{where}: {cause}" if where else cause).about(table, key=key)] = None
            else:
                row = rows[index] if isinstance(rows := data.get(table), list | tuple) else None
                name = row.get("name") if isinstance(row, Mapping) else None
                problems[row_problem(record.__name__.lower(), index, name, key, cause, ", ".join(steps))] = None
    return CaseError(*problems)


def _locate(root: type[Record], data: Any, path: list[Any]) -> tuple[type[Record], str, int | None, list[Any]]:
    """Follow an error into its table: the table's kind, its key, the row, and the path that remains."""
    table = table_of(root, path[0]) if path else None
    if table is None or (len(path) == 1 and not isinstance(data.get(path[0]), Mapping)):
        return root, "", None, path
    if len(path) > 1 and isinstance(path[1], int):
        return table, path[0], path[1], path[2:]
    return table, path[0], None, path[1:]


def _reworded(message: str, value: Any) -> str:
    message = message.removeprefix("Input ").split(", unable to")[0].split(" or instance of")[0]
    for jargon, plain in [
        ("valid tuple", "list"),
        ("valid dictionary", "table"),
        ("valid ", ""),
        ("Tuple", "the list"),
        (" after validation", ""),
        ("Field required", "is missing"),
        ("1000000000000000", "1e15"),
    ]:
        message = message.replace(jargon, plain)
    shown = "a huge number" if isinstance(value, int) and abs(value) > 1e40 else repr(value)
    return f"{message} (got {shown if len(shown) <= 40 else shown[:37] + '...'})"
