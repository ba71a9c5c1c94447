// The API reference, drawn from the service's OpenAPI document.

import { get } from "./api.js";
import { h, put } from "./dom.js";
import { words } from "./format.js";
import { card, copyButton, heading, table } from "./widgets.js";

const LIMITS = { minimum: "≥", exclusiveMinimum: ">", maximum: "≤", exclusiveMaximum: "<" };

const joined = (parts, between) => parts.flatMap((part, i) => (i ? [between, part] : [part]));
const prose = (text = "") => text.split("`").map((part, i) => (i % 2 ? h("code", part) : part));

function typeOf(schema) {
  if (schema.$ref) {
    const name = schema.$ref.split("/").pop();
    return h("a", { href: `#${name}` }, name);
  }
  const members = schema.anyOf ?? schema.oneOf;
  if (members) return joined(members.filter((one) => one.type !== "null").map(typeOf), " or ");
  const values = schema.enum ?? ("const" in schema && [schema.const]);
  if (values)
    return joined(
      values.map((value) => h("code", JSON.stringify(value))),
      ", ",
    );
  if (schema.type === "array") return ["list of ", typeOf(schema.items ?? {})];
  if (schema.format === "binary") return "file";
  const limits = Object.keys(LIMITS).filter((key) => key in schema);
  return [schema.type ?? "anything", ...limits.map((key) => `${LIMITS[key]} ${schema[key]}`)].join(
    ", ",
  );
}

function fieldRow(name, schema, required, description = schema.description) {
  const fallback = schema.default != null && h("code", JSON.stringify(schema.default));
  return [
    h("code", name),
    h("span", typeOf(schema)),
    required ? "required" : fallback,
    h("span", prose(description)),
  ];
}

const fieldTable = (first, rows) =>
  rows.length > 0 && table([first, "Type", "Default", "Meaning"], rows);

function properties(schema, first = "Field") {
  const row = ([name, field]) => fieldRow(name, field, schema.required?.includes(name));
  return fieldTable(first, Object.entries(schema.properties ?? {}).map(row));
}

function bodies(label, content = {}) {
  return Object.entries(content).map(([mediaType, { schema = {} }]) => [
    h(
      "p",
      h("strong", label),
      " ",
      h("code", mediaType),
      !schema.properties && [" ", typeOf(schema)],
    ),
    properties(schema, "Part"),
  ]);
}

const example = ({ source }) => [
  h("pre", { tabindex: 0 }, source),
  h("div.row", copyButton("button.small", "Copy the example", source)),
];

function route({
  method,
  path,
  description = "",
  summary,
  parameters = [],
  requestBody,
  responses,
  "x-codeSamples": samples,
}) {
  const row = (one) =>
    fieldRow(`${one.name} (${one.in})`, one.schema, one.required, one.description);
  const answers = Object.entries(responses).filter(([status]) => status < "3" && status !== "206");
  return h(
    "details.entry",
    h(
      "summary",
      h(`span.method.${method}`, method.toUpperCase()),
      h("code", path),
      h("span.hint", summary),
    ),
    h(
      "div.stack",
      description && h("p", prose(description)),
      samples?.map(example),
      fieldTable("Parameter", parameters.map(row)),
      bodies("Send", requestBody?.content),
      answers.map(([status, { content }]) =>
        content ? bodies(`Answer ${status}`, content) : h("p", h("strong", `Answer ${status}`)),
      ),
    ),
  );
}

function definition([name, schema]) {
  const body = [
    schema.description && h("p", prose(schema.description)),
    properties(schema) || h("p", typeOf(schema)),
  ];
  return h("details.entry", { id: name }, h("summary", h("code", name)), h("div.stack", body));
}

function openLinked() {
  const entry = document.getElementById(location.hash.slice(1));
  entry?.setAttribute("open", "");
  entry?.scrollIntoView();
}

const { info, paths, components } = await get("/openapi.json");
const groups = {};
for (const [path, methods] of Object.entries(paths)) {
  for (const [method, operation] of Object.entries(methods)) {
    (groups[operation.tags?.[0] ?? "other"] ??= []).push(route({ method, path, ...operation }));
  }
}
const access = [
  `Version ${info.version}. `,
  prose("Send the key as `X-API-Key: KEY` or `Authorization: Bearer KEY`. A refusal is a "),
  h("a", { href: "#Problem" }, "Problem"),
  ".",
];
put(
  document.querySelector("main"),
  h(
    "div.view",
    heading("API reference", access),
    card(
      "To run the examples",
      h(
        "p",
        prose("Set these in bash or zsh. The examples make things called `example`, and use them."),
      ),
      h("pre", { tabindex: 0 }, `BPINN_URL=${location.origin}\nBPINN_API_KEY=your-key`),
    ),
    Object.entries(groups).map(([tag, routes]) => card(words(tag), routes)),
    card("Documents", Object.entries(components.schemas).sort().map(definition)),
  ),
);
addEventListener("hashchange", openLinked);
openLinked();
