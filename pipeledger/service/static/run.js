// One run: its summary, timeline, map, charts and tables.
"use strict";

(() => {
  const { tag, api, ItemKind } = PL;
  const RESILIENCE_DECIMALS = 3;
  const LONGEST_NAME_STEM = 85; // characters, which leaves room for a point's number

  /** The content of a run's page. A run that has not recorded its network has only a summary. */
  PL.runPage = async (name) => {
    const [run, geometry] = await Promise.all([
      api.get(api.runPath(name)),
      api.get(api.runPath(name, "network"), { for_tiles: true }).catch(() => null),
    ]);
    if (run.kind === PL.RunKind.FORECAST) {
      return PL.forecastPage(run);
    }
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
      frontCards(run),
      timelineCard(run),
      tag("div.workbench", {}, mapCard, inspector.element),
      tag("div.pair", {}, PL.service.charts(run), PL.charts.ofRun(run)),
      PL.runTables(run, (pipe) => pipeCell(pipe, view, choose)),
    ];
  };

  function timelineCard(run) {
    const canBranch = run.finished && run.kind !== PL.RunKind.SWEEP;
    const onEdit = canBranch ? (mark, year) => PL.forms.openWorkDialog(run, mark, year) : null;
    return run.timeline && PL.card("Timeline", new PL.Timeline(run.timeline, { onEdit }).element);
  }

  // A front's chart and its points. Either opens a point as a run of its own.
  function frontCards(run) {
    const messages = tag("div");
    const open = (point) => PL.attempt(messages, messages, () => openPoint(run, point));
    const chart = PL.charts.frontCard(run, open);
    if (!chart) {
      return null;
    }
    chart.append(tag("p.soft.small", {}, "Click a point to open it, with its reasons."), messages);
    const button = ({ point, knee }) =>
      tag("button.link", { onclick: () => open(point) }, knee ? `${point}, the knee` : point);
    const columns = [
      { heading: "Point", value: button },
      PL.numberColumn("Cost", "cost"),
      PL.numberColumn("Network resilience", "resilience", RESILIENCE_DECIMALS),
      PL.numberColumn("Works", "work_count", 0),
    ];
    return tag("div.pair.front", {}, chart, PL.card("Points", PL.table(run.front, columns)));
  }

  async function openPoint(run, point) {
    const name = `${run.run.slice(0, LONGEST_NAME_STEM)} point ${point}`;
    const runs = await PL.sidebar.refreshRuns();
    if (runs.some((other) => other.run === name && other.parent === run.run)) {
      location.hash = PL.runAddress(name);
    } else {
      await PL.jobs.start({ kind: PL.RunKind.REPLAY, run: run.run, point, name });
    }
  }

  // A button that goes to an asset on the map, or only its name if the map does not have it.
  function pipeCell(asset, view, choose) {
    const { links, nodes, equipment } = view.geometry;
    const { kind, site } = equipment.find((work) => work.asset === asset) ?? {
      kind: ItemKind.LINK,
      site: asset,
    };
    const index = (kind === ItemKind.LINK ? links : nodes).indexOf(site);
    if (index < 0) {
      return asset;
    }
    const onclick = () => {
      choose({ kind, index });
      view.element.scrollIntoView({ block: "center" });
    };
    return tag("button.link", { onclick }, asset);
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
