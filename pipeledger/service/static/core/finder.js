// Finding a link or a node by its ID.

import { fill, tag } from "../../../reports/assets/dom.js";
import { ItemKind } from "../../../reports/assets/terms.js";

/** The link with an ID in any case, or else the node, or else null. `only` is an `ItemKind`. */
export function findItem(geometry, text, only) {
  const linkId = text.trim().toLowerCase();
  const link = geometry.links.findIndex((id) => id.toLowerCase() === linkId);
  if (link >= 0 && only !== ItemKind.NODE) {
    return { kind: ItemKind.LINK, index: link };
  }
  const nodeId = linkId.replace(/^node /, "");
  const node = geometry.nodes.findIndex((id) => id && id.toLowerCase() === nodeId);
  return node >= 0 && only !== ItemKind.LINK ? { kind: ItemKind.NODE, index: node } : null;
}

/** A box in which an ID is typed. `choose` gets its item. */
export function finderForm(geometry, choose, only) {
  const message = tag("span.fault", { role: "alert" });
  const box = tag("input", {
    type: "search",
    placeholder: "Find by ID",
    "aria-label": "Find a pipe or node by its ID",
    title: "If a pipe and a node share an ID, write “node 7” for the node.",
    oninput: () => fill(message),
  });
  const onsubmit = (event) => {
    event.preventDefault();
    const item = findItem(geometry, box.value, only);
    if (item) {
      choose(item);
    } else {
      fill(message, "Nothing on this map has that ID.");
    }
  };
  return tag("form", { onsubmit }, box, message);
}
