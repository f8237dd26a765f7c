// One run: its summary, map, charts and tables.
"use strict";

(() => {
  const { tag, api, ItemKind } = PL;

  /** The content of a run's page. A run that has not recorded its network has only a summary. */
  PL.runPage = async (name) => {
    const [run, geometry] = await Promise.all([
      api.get(api.runPath(name)),
      api.get(api.runPath(name, "network")).catch(() => null),
    ]);
    if (!geometry) {
      return PL.runSummary(run, null);
    }

    const inspector = new PL.Inspector(run, geometry);
    const view = new PL.MapView(run, geometry, {
      years: run.years.map(({ year }) => year),
      lastStep: run.steps.at(-1)?.step ?? 0,
      load: (query) => api.get(api.runPath(name, "state"), query),
      onPick: (item) => inspector.show(item, view),
      onChange: () => inspector.follow(view),
    });
    const choose = (item) => {
      view.map.reveal(item);
      inspector.show(item, view);
    };
    view.controls.append(searchForm(geometry, choose));

    const mapCard = tag("section.card", { "aria-label": "Map" }, view.element);
    return [
      PL.runSummary(run, view),
      tag("div.workbench", {}, mapCard, inspector.element),
      tag("div.pair", {}, PL.charts.ofRun(run)),
      PL.runTables(run, (pipe) => pipeCell(pipe, view, choose)),
    ];
  };

  // A button that goes to a pipe on the map, or only its name if the map has no such link.
  function pipeCell(pipe, view, choose) {
    if (!view.linkIndex.has(pipe)) {
      return pipe;
    }
    const onclick = () => {
      choose({ kind: ItemKind.LINK, index: view.linkIndex.get(pipe) });
      view.element.scrollIntoView({ block: "center" });
    };
    return tag("button.link", { onclick }, pipe);
  }

  function searchForm(geometry, choose) {
    const box = tag("input", {
      type: "search",
      placeholder: "Find a pipe or node",
      "aria-label": "Find a pipe or node by its ID",
      oninput: () => box.setCustomValidity(""),
    });
    const onsubmit = (event) => {
      event.preventDefault();
      const item = findItem(geometry, box.value);
      if (item) {
        choose(item);
      } else {
        box.setCustomValidity("No pipe or node has this ID.");
        box.reportValidity();
      }
    };
    const title = "If a pipe and a node share an ID, write “node 7” for the node.";
    return tag("form", { onsubmit, title }, box);
  }

  // The link with an ID in any case, or else the node, or else null.
  function findItem(geometry, text) {
    const linkId = text.trim().toLowerCase();
    const link = geometry.links.findIndex((id) => id.toLowerCase() === linkId);
    if (link >= 0) {
      return { kind: ItemKind.LINK, index: link };
    }
    const nodeId = linkId.replace(/^node /, "");
    const node = geometry.nodes.findIndex((id) => id.toLowerCase() === nodeId);
    return node >= 0 ? { kind: ItemKind.NODE, index: node } : null;
  }
})();
