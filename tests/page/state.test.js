import assert from "node:assert/strict";
import { test } from "node:test";

import { captionOf } from "../../pipeledger/reports/assets/mapchoices.js";
import { latestOnly } from "../../pipeledger/service/static/core/feedback.js";
import * as slots from "../../pipeledger/service/static/form/slots.js";
import { updatedJobs } from "../../pipeledger/service/static/jobs/following.js";
import { pinText } from "../../pipeledger/service/static/run/dialogs.js";

test("a slow answer never overwrites a newer one", async () => {
  const shown = [];
  const show = latestOnly((answer) => shown.push(answer));
  let answerSlowly;
  const slow = show(
    () =>
      new Promise((resolve) => {
        answerSlowly = resolve;
      }),
  );
  await show(async () => "new");
  answerSlowly("old");
  await slow;
  assert.deepEqual(shown, ["new"]);
});

test("a job that the server has forgotten is lost, unless it had ended", () => {
  const watched = { one: { id: "one", status: "running" }, two: { id: "two", status: "failed" } };
  const fromServer = [
    { id: "old", status: "finished" },
    { id: "other", status: "queued" },
  ];
  const statuses = Object.values(updatedJobs(watched, fromServer)).map((job) => job.status);
  assert.deepEqual(statuses, ["lost", "failed", "queued"]);
});

test("a slot changes only its own value, and is known by the name that is typed", () => {
  const before = { ageing: [["iron", { model: "linear" }]], currency: "EUR" };
  const root = slots.rootSlot(before);
  const pair = slots.pairSlots(slots.partSlot(root, "ageing"), 0);
  const rate = slots.partSlot(pair.value, "rate");
  pair.name.set("steel ");
  rate.set("2");
  assert.deepEqual(rate.path(), ["ageing", "steel", "rate"]);
  assert.deepEqual(root.get().ageing, [["steel ", { model: "linear", rate: "2" }]]);
  assert.deepEqual(before.ageing, [["iron", { model: "linear" }]]);
  assert.deepEqual(slots.without({ limits: { exempt: "J1" }, x: "1" }, ["limits", "exempt"]), {
    x: "1",
  });
});

test("a fault goes to the nearest field that there is", () => {
  const places = [{ path: [] }, { path: ["sites", 0, "at"] }, { path: ["sites"] }];
  assert.equal(slots.nearestTo(["sites", "0", "at", 2], places), places[1]);
  assert.equal(slots.nearestTo(["sites", 1, "at"], places), places[2]);
  assert.equal(slots.nearestTo(["limits"], places), null);
});

test("an ID may have a comma", () => {
  for (const ids of [["J1", "J2"], ["A,1"], ["A,1", "B"], []]) {
    assert.deepEqual(slots.membersIn(slots.listText(ids)), ids);
  }
});

test("a pin is written from its fields", () => {
  const pin = { asset: "P7 ", action: "line", item: "DN200", year: "2035" };
  assert.equal(pinText(pin, 0), "P7=line:DN200@2035");
  assert.equal(pinText({ asset: "P7", item: "DN200" }, 0), "P7=DN200");
  assert.throws(() => pinText({ ...pin, year: "soon" }, 0), /whole number/);
});

test("a step's caption counts only the works that stand in its year", () => {
  const works = [2039, 2045].map((year) => ({ year, pipe: `P${year}`, action: "replace" }));
  const shown = { step: 9, works, state: { year: 2038, condition: "peak" } };
  assert.equal(
    captionOf({ start_year: 2030, last_year: 2050 }, shown),
    "Showing the plan of step 9 in 2038 (peak), with no works on its pipes. " +
      "That plan has works on 2 more later.",
  );
});
