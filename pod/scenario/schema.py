"""The keys of a scenario as a JSON Schema, for an editor and for the manual's list of keys."""

import functools
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from pod.formats import units
from pod.scenario.settings import Settings

Schema = dict[str, Any]

_EXTENDS = "A shipped scenario or a path. This file then holds only what differs from it."


class _AsWritten(GenerateJsonSchema):
    """No key is required, because a scenario may inherit it. `false` removes an inherited one."""

    def field_is_required(self, field: Any, total: bool) -> bool:
        return False

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        kind = self.generate_inner(schema["schema"])
        if (default := schema.get("default")) in (None, (), ""):
            return kind
        return kind | {"default": _as_written(default, kind)}

    def model_field_schema(self, schema: Any) -> Schema:
        kind = dict(super().model_field_schema(schema))
        default = {"default": kind.pop("default")} if "default" in kind else {}
        switch = {"type": "boolean"} if "$ref" in kind else {"const": False}
        return {"anyOf": [*kind.get("anyOf", [kind]), switch]} | default

    def tagged_union_schema(self, schema: Any) -> Schema:
        return {"anyOf": super().tagged_union_schema(schema)["oneOf"]}

    def dict_schema(self, schema: Any) -> Schema:
        return _with_switches(super().dict_schema(schema))

    def model_fields_schema(self, schema: Any) -> Schema:
        return _with_switches(super().model_fields_schema(schema))

    def sort(self, value: Schema, parent_key: str | None = None) -> Schema:
        return value


@functools.cache
def json_schema() -> Schema:
    schema = Settings.model_json_schema(
        ref_template="#/definitions/{model}", schema_generator=_AsWritten
    )
    schema["definitions"] = schema.pop("$defs")
    schema["properties"]["extends"] = {"type": "string", "description": _EXTENDS}
    return schema | {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A pod scenario",
    }


def _with_switches(table: Schema) -> Schema:
    """The tables that a user names, such as estimators, can be true or false too."""
    if isinstance(named := table.get("additionalProperties"), dict):
        table["additionalProperties"] = {"anyOf": [named, {"type": "boolean"}]}
    return table


def _as_written(default: Any, kind: Schema) -> Any:
    form = kind.get("anyOf", [kind])[0]
    if isinstance(default, list | tuple):
        return [_as_written(each, form.get("items", {})) for each in default]
    if "x-unit" in form:
        return f"{default * units.factor(form['x-held-in'], form['x-unit']):.6g} {form['x-unit']}"
    return default
