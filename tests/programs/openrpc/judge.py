"""Has python3-jsonschema judge the OpenRPC document, or what a daemon has sent against it.

judge.py DOCUMENT meta FILE        FILE holds OpenRPC's meta-schema and the one that it refers to
judge.py DOCUMENT today|later FILE FILE holds a line of [method, message] for each reply and notification

With `today` nothing may be unknown to the document.
"""

import json
import sys
from typing import Any

from jsonschema import Draft7Validator, RefResolver


def check_document(document: dict[str, Any], metas: list[dict[str, Any]]) -> None:
    store = {meta["$id"].rstrip("/") + end: meta for meta in metas for end in ("", "/")}
    judge = Draft7Validator(metas[0], resolver=RefResolver.from_schema(metas[0], store=store))
    judge.validate(document)
    judge.validate(document | {"methods": document["x-notifications"]})
    resolver = RefResolver.from_schema(document)
    for part in objects(document):
        if "$ref" in part:
            resolver.resolve(part["$ref"])


def objects(value: Any) -> list[dict[str, Any]]:
    if isinstance(value, dict):
        return [value] + objects(list(value.values()))
    return [found for item in value for found in objects(item)] if isinstance(value, list) else []


def close(schemas: dict[str, Any]) -> None:
    """Takes away the room for later releases."""
    for schema in schemas.values():
        if "oneOf" in schema:
            schema["oneOf"] = [one for one in schema["oneOf"] if one.get("title") != "Later"]
    for variant in schemas["Event"]["oneOf"]:
        fields = schemas[variant.pop("allOf")[0]["$ref"].rsplit("/")[-1]]
        variant["properties"] |= schemas["Event"]["properties"] | fields["properties"]
        variant["required"] += fields.get("required", [])
        variant["additionalProperties"] = False
    for schema in schemas.values():
        if "properties" in schema and "oneOf" not in schema:
            schema["additionalProperties"] = False


def check_message(document: dict[str, Any], name: str, message: dict[str, Any]) -> None:
    resolver = RefResolver.from_schema(document)
    method = {method["name"]: method for method in document["methods"] + document["x-notifications"]}[name]
    if "error" in message:
        value, schema = message["error"], {"$ref": "#/components/schemas/Error"}
        assert value["code"] in [resolver.resolve(error["$ref"])[1]["code"] for error in method["errors"]], message
        assert "data" not in value or value["data"]["reason"] in method["x-reasons"], (name, message)
    elif "result" in message:
        value, schema = message["result"], method["result"]["schema"]
    else:
        value, schema = message["params"], method["x-params"]
    Draft7Validator(schema, resolver=resolver).validate(value)


def main(document_file: str, mode: str, file: str) -> None:
    with open(document_file, encoding="utf-8") as text, open(file, encoding="utf-8") as lines:
        document, values = json.load(text), [json.loads(line) for line in lines]
    if mode == "meta":
        return check_document(document, values)
    if mode == "today":
        close(document["components"]["schemas"])
    for name, message in values:
        check_message(document, name, message)


if __name__ == "__main__":
    main(*sys.argv[1:])
