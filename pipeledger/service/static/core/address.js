// An address is #/PAGE/NAME/NAME?KEY=VALUE. Its keys are the view: what of that page is on show.

import { ItemKind } from "../../../reports/assets/terms.js";

/** The `page`, `names` and `view` of an address. A damaged one is read as far as it can be. */
export function parseAddress(hash) {
  const [path, ...query] = hash.replace(/^#\/?/, "").split("?");
  const [page = "", ...names] = path.split("/").filter(Boolean).map(decoded);
  return { page, names, view: Object.fromEntries(new URLSearchParams(query.join("?"))) };
}

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

/** The inverse of `parseAddress`. What is null, undefined or "" in the view is left out. */
export function formatAddress({ page, names = [], view = {} }) {
  const path = [page, ...names].map(encodeURIComponent).join("/");
  const present = Object.entries(view).filter(([, value]) => value != null && value !== "");
  return present.length > 0 ? `#/${path}?${new URLSearchParams(present)}` : `#/${path}`;
}

/** The address of a run's page. */
export const runAddress = (name) => formatAddress({ page: "run", names: [name] });

/** The address of an uploaded study's page. */
export const studyAddress = (id) => formatAddress({ page: "study", names: [id] });

/** How a view names a picked item, such as "link:P7". */
export function assetOf({ kind, index }, geometry) {
  return `${kind}:${(kind === ItemKind.LINK ? geometry.links : geometry.nodes)[index]}`;
}

/** The inverse of `assetOf`; null if the geometry has no such item. */
export function itemOf(asset, geometry) {
  const [kind, ...id] = (asset ?? "").split(":");
  const ids = new Map([
    [ItemKind.LINK, geometry.links],
    [ItemKind.NODE, geometry.nodes],
  ]);
  const index = ids.get(kind)?.indexOf(id.join(":")) ?? -1;
  return index < 0 ? null : { kind, index };
}
