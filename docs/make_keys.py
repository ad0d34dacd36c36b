"""Print docs/keys.md, from the same descriptions as the JSON Schema."""

import json

from pod.scenario.schema import json_schema

HEAD = """# Every scenario key

[Scenarios](scenarios.md) says how a file is put together. A key that has a unit is written as a
string, such as `"220 km"`, in that unit or any other of its kind. This page is made by `make keys`.
"""


def forms(schema):
    """Each form that a value may take, with any reference followed."""
    if "$ref" in schema:
        yield json_schema()["definitions"][schema["$ref"].rpartition("/")[2]]
    elif "anyOf" in schema:
        yield from (form for each in schema["anyOf"] for form in forms(each))
    else:
        yield schema


def members(schema):
    """The forms of a value, or of each item if it is a list or a table of named things."""
    for form in forms(schema):
        inner = form.get("items") or ("properties" not in form and form.get("additionalProperties"))
        yield from members(inner) if isinstance(inner, dict) else [form]


def page():
    root, sections, seen = json_schema(), [HEAD], {}

    def describe(table, path):
        rows, below = ["| key | unit | default | meaning |", "|---|---|---|---|"], []
        for key, schema in table["properties"].items():
            kinds, meaning = list(members(schema)), schema["description"]
            unit = next(
                (k.get("x-unit", "date") for k in kinds if {"x-unit", "format"} & k.keys()), ""
            )
            choices = dict.fromkeys(
                w for k in kinds for w in k.get("enum", [k.get("const")]) if isinstance(w, str)
            )
            if words := [f"`{word}`" for word in choices]:
                meaning += f" It takes {', '.join(words)}."
            for inner in (kind for kind in kinds if "properties" in kind):
                name = f"{path}.{key}".strip(".")
                if seen.setdefault(inner["title"], name) == name:
                    below.append((inner, name))
                anchor = seen[inner["title"]].replace(".", "")
                meaning += f" [Its keys](#{anchor})."
            default = f"`{json.dumps(schema['default'])}`" if "default" in schema else ""
            rows.append(f"| `{key}` | {unit} | {default} | {meaning} |")
        sections.append(f"## {path or 'Top level'}\n\n" + "\n".join(rows) + "\n")
        for inner, name in below:
            describe(inner, name)

    describe(root, "")
    return "\n".join(sections)


if __name__ == "__main__":
    print(page(), end="")
