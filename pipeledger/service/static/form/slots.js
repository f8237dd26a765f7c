// Where a field's value is kept. A slot has `get`, `set`, and the `path` by which a fault names it.
//
// A group is an object, a map a list of [name, value], some entries or choices a list, and anything
// else one line of text. A value is replaced, and never changed in place.

/** The slot of a whole form. `onChange` gets each new value. */
export function rootSlot(value, onChange = () => {}) {
  let current = value;
  return {
    get: () => current,
    set(next) {
      current = next;
      onChange(next);
    },
    path: () => [],
  };
}

/** That of one field of a group. Setting it to undefined takes it out. */
export function partSlot(group, name) {
  return {
    get: () => group.get()?.[name],
    set(value) {
      const parts = Object.entries({ ...group.get(), [name]: value });
      group.set(Object.fromEntries(parts.filter(([, part]) => part !== undefined)));
    },
    path: () => [...group.path(), name],
  };
}

/** That of one of some entries. */
export function entrySlot(list, position) {
  return {
    get: () => list.get()[position],
    set: (value) => list.set(list.get().map((old, i) => (i === position ? value : old))),
    path: () => [...list.path(), position],
  };
}

/** Those of the `name` and of the `value` of one of a map's pairs. */
export function pairSlots(map, position) {
  const pair = entrySlot(map, position);
  const path = () => [...map.path(), pair.get()[0].trim()];
  return { name: { ...entrySlot(pair, 0), path }, value: { ...entrySlot(pair, 1), path } };
}

/** Whether nothing has been typed in a value. */
export function isBlank(value) {
  return value == null || value === "" || (typeof value === "object" && isEmpty(value));
}

function isEmpty(holder) {
  return Object.values(holder).every(isBlank);
}

/** Of some things that have a `path`, the last of those that go furthest along another path. */
export function nearestTo(path, candidates) {
  const leadsThere = (own) => own.every((part, i) => String(part) === String(path[i]));
  const along = candidates.filter((one) => one.path.length > 0 && leadsThere(one.path));
  return along.sort((one, other) => one.path.length - other.path.length).at(-1) ?? null;
}

/** A list has commas between its members; or semicolons, if a member has a comma. */
export function membersIn(text = "") {
  const parts = text.split(/[;\n\t]/.test(text) ? /[;\n\t]/ : ",");
  return parts.map((part) => part.trim()).filter(Boolean);
}

/** The inverse of `membersIn`. */
export function listText(members) {
  const hasComma = members.some((member) => member.includes(","));
  return hasComma ? `${members.join("; ")};` : members.join(", ");
}

/** A value with something taken out at a path, and then any group that this leaves empty. */
export function without(value, [name, ...rest]) {
  const inner = rest.length > 0 ? without(value?.[name], rest) : undefined;
  const parts = Object.entries({ ...value, [name]: inner }).filter(([, one]) => one !== undefined);
  return parts.length > 0 ? Object.fromEntries(parts) : undefined;
}
