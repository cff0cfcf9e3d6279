// Reads {"document", "samples": [{"of", "schema", "instance"}]} from standard input, and prints each
// way in which the document is not OpenAPI 3.1, or an instance does not fit its schema.
import { readFileSync } from "node:fs";
import { Validator } from "@seriousme/openapi-schema-validator";
import Ajv from "ajv/dist/2020.js";
import addFormats from "ajv-formats";

// The document lets replies gain members. Closing its objects finds those that it omits.
function close(_name, value) {
  return value?.type === "object" && value.properties ? { additionalProperties: false, ...value } : value;
}

const { document, samples } = JSON.parse(readFileSync(0, "utf8"));
const validator = new Validator();
const { valid, errors } = await validator.validate(structuredClone(document));
if (!valid || validator.version !== "3.1") {
  console.log("not OpenAPI 3.1:", JSON.stringify(errors));
}

const ajv = addFormats(new Ajv({ keywords: ["components"], allowUnionTypes: true }));
const components = { schemas: document.components.schemas };
const compiled = new Map();
for (const { of, schema, instance } of samples) {
  const text = JSON.stringify({ ...schema, components });
  if (!compiled.has(text)) {
    compiled.set(text, ajv.compile(JSON.parse(text, close)));
  }
  const fits = compiled.get(text);
  if (!fits(instance)) {
    console.log(`${of}: ${ajv.errorsText(fits.errors)} in ${JSON.stringify(instance).slice(0, 200)}`);
  }
}
