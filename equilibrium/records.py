"""Immutable, validated records whose errors name the place and the cause."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from equilibrium.errors import CaseError, suggest

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Explaining(ModelMetaclass):
    """Gives a record built in Python the same errors as one read from a file."""

    if not TYPE_CHECKING:

        def __call__(cls, **values: Any) -> Any:
            try:
                return super().__call__(**values)
            except ValidationError as error:
                place = cls.__name__.lower() + (f" '{values['name']}'" if "name" in values else "")
                raise _explain(cls, values, error).within(place) from None


class Record(BaseModel, metaclass=_Explaining):
    """One table of a case."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @classmethod
    def _parse(cls, data: Any) -> Self:
        """Validate plain data, as a file holds it."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise _explain(cls, data, error) from None


def keys_of(record: type[Record]) -> dict[str, str]:
    """Each key as a file spells it, with its name in Python."""
    return {field.alias or name: name for name, field in record.model_fields.items()}


def table_of(record: type[Record], key: str) -> type[Record] | None:
    """The kind of record held under `key`, alone or in a list."""
    field = record.model_fields.get(keys_of(record).get(key, key))
    kinds = (field.annotation, *get_args(field.annotation)) if field else ()
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Record)), None)


def _explain(root: type[Record], data: Any, error: ValidationError) -> CaseError:
    problems: dict[str, None] = {}
    for item in error.errors():
        record, place, path = _locate(root, data, list(item["loc"]))
        if item["type"] == "too_short" and item["input"]:
            continue  # an echo of the errors in the list's own entries
        if item["type"] == "extra_forbidden":
            cause = f"unknown key '{path.pop()}'" + suggest(str(item["loc"][-1]), keys_of(record))
        elif item["type"] == "missing" and isinstance(path[-1], str):
            cause = f"'{path.pop()}' is missing"
        elif item["type"] == "value_error":
            cause = str(item["ctx"]["error"])
        elif item["type"] in ("is_instance_of", "sequence_str") and len(path) == 1 and table_of(record, str(path[0])):
            cause = f"should be a list of tables, each headed [[{path[0]}]]"
        else:
            cause = _reworded(item["msg"], item["input"])
        # Pydantic adds the branch of a union to the path, in a form that means nothing to a user.
        steps = [f"item {step + 1}" if isinstance(step, int) else step for step in path]
        where = ", ".join(place + [step for step in steps if "[" not in step])
        problems[f"{where}: {cause}" if where else cause] = None
    return CaseError(*problems)


def _locate(root: type[Record], data: Any, path: list[Any]) -> tuple[type[Record], list[str], list[Any]]:
    """Follow an error into its table: the table's kind, its name, and the path that remains."""
    table = table_of(root, path[0]) if path else None
    if table is None or (len(path) == 1 and not isinstance(data.get(path[0]), Mapping)):
        return root, [], path
    if len(path) > 1 and isinstance(path[1], int):
        rows = data.get(path[0])
        row = rows[path[1]] if isinstance(rows, list | tuple) else None
        name = row.get("name") if isinstance(row, Mapping) else None
        label = f"'{name}'" if name else f"number {path[1] + 1}"
        return table, [f"{table.__name__.lower()} {label}"], path[2:]
    return (table, [path[0]], path[1:]) if len(path) > 1 else (root, [], path)


def _reworded(message: str, value: Any) -> str:
    message = message.removeprefix("Input ").split(", unable to")[0].split(" or instance of")[0]
    for jargon, plain in [
        ("valid tuple", "list"),
        ("valid dictionary", "table"),
        ("valid ", ""),
        ("Tuple", "the list"),
        (" after validation", ""),
        ("Field required", "is missing"),
    ]:
        message = message.replace(jargon, plain)
    shown = repr(value)
    return f"{message} (got {shown if len(shown) <= 40 else shown[:37] + '...'})"
