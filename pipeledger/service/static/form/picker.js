// Picking nodes, pipes or streets on a map, in a dialog.

import { fill, tag } from "../../../reports/assets/dom.js";
import { NetworkMap } from "../../../reports/assets/map.js";
import { plainColouring } from "../../../reports/assets/scales.js";
import { ItemKind } from "../../../reports/assets/terms.js";
import { errorMessage, openDialog, plainButton } from "../core/feedback.js";
import { finderForm, findItem } from "../core/finder.js";

const ONLY = Object.freeze({ node: ItemKind.NODE, pipe: ItemKind.LINK, street: ItemKind.LINK });
const NOUNS = Object.freeze({
  node: "a node",
  pipe: "a pipe",
  street: "a pipe of the street",
  asset: "a link or a node",
});

/** A `pick` for a form's `Context`. `loadGeometry` is async. */
export function pickerOn(loadGeometry) {
  return (kind, chosen, isMany) =>
    new Promise((resolve) => {
      const body = tag("div", {}, tag("p.soft", { role: "status" }, "Loading the map…"));
      let result = null;
      const finish = (ids) => {
        result = ids;
        dialog.close();
      };
      const cancel = plainButton("Close", () => dialog.close());
      const dialog = openDialog(`Pick ${NOUNS[kind]}`, [body, cancel], "dialog.large");
      dialog.addEventListener("close", () => resolve(result));
      loadGeometry().then(
        (geometry) => fill(body, picking(geometry, { kind, chosen, isMany, finish, cancel })),
        (error) => fill(body, errorMessage(error)),
      );
    });
}

function picking(geometry, { kind, chosen, isMany, finish, cancel }) {
  const only = ONLY[kind];
  const nameOf = ({ kind: own, index }) => {
    const street = kind === "street" && geometry.streets?.[index];
    return street || (own === ItemKind.LINK ? geometry.links : geometry.nodes)[index];
  };
  const items = new Map(chosen.map((id) => [id, findItem(geometry, id, only)]));
  items.delete("all");
  const status = tag("p", { role: "status" });
  const draw = () => {
    map.mark([...items.values()].filter(Boolean));
    status.textContent = `Picked: ${[...items.keys()].join(", ") || "none yet"}.`;
  };
  const toggle = (item) => {
    const name = nameOf(item);
    if (!isMany) {
      finish([name]);
    } else if (!items.delete(name)) {
      items.set(name, item);
    }
    map.select(null);
    draw();
  };
  const map = new NetworkMap(geometry, toggle, only);
  map.show(plainColouring(geometry));
  draw();
  const find = (item) => {
    map.reveal(item);
    toggle(item);
  };
  const done = plainButton("Use these", () => finish([...items.keys()]), "button.primary");
  const help = isMany && tag("p.help", {}, "Pick one again to leave it out.");
  const buttons = tag("div.row", {}, isMany && done, cancel);
  return [finderForm(geometry, find, only), map.element, isMany && status, help, buttons];
}
