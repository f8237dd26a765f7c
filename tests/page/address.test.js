import assert from "node:assert/strict";
import { test } from "node:test";

import { validChoices } from "../../pipeledger/reports/assets/mapchoices.js";
import {
  assetOf,
  formatAddress,
  itemOf,
  parseAddress,
} from "../../pipeledger/service/static/core/address.js";

test("any name and any view come back from an address", () => {
  const place = { page: "compare", names: ["a/b?c", "50% #1"], view: { query: "a & b=?\n+" } };
  assert.deepEqual(parseAddress(formatAddress(place)), place);
});

test("a damaged address is read as far as it can be", () => {
  assert.deepEqual(parseAddress("#/run/"), { page: "run", names: [], view: {} });
  assert.deepEqual(parseAddress("#/run/%E0%A").names, ["%E0%A"]);
  assert.equal(parseAddress("").page, "");
});

test("what is missing from a view is left out, but zero is not", () => {
  const view = { hour: 0, step: null, find: "" };
  assert.equal(formatAddress({ page: "run", names: ["a"], view }), "#/run/a?hour=0");
});

test("a node and a link that share an ID are told apart", () => {
  const geometry = { links: ["x", "7:1"], nodes: ["7:1"] };
  for (const item of [itemOf("link:7:1", geometry), itemOf("node:7:1", geometry)]) {
    assert.deepEqual(itemOf(assetOf(item, geometry), geometry), item);
  }
  assert.deepEqual(itemOf("link:7:1", geometry), { kind: "link", index: 1 });
  assert.equal(itemOf("node:x", geometry), null);
});

test("a map takes from an address only what its run has", () => {
  const run = { conditions: ["day", "fire"], hours: { day: 24 }, works: [] };
  const offered = { years: [2030, 2031], lastStep: 5 };
  const usual = { year: 2031, step: null, hour: null, condition: "day", colour: "diameter" };
  const nonsense = { year: "1999", step: "6", hour: "-1", condition: "x", colour: "zone" };
  assert.deepEqual(validChoices(run, offered, nonsense), usual);
  assert.equal(validChoices(run, offered, { hour: "0" }).hour, 0);
  assert.equal(validChoices(run, offered, { hour: "3", condition: "fire" }).hour, null);
});
