// A master plan's tables: project sheets, money, hydrants, zones, the backlog and other budgets.
"use strict";

PL.programme = (() => {
  const { tag, table, textColumn, numberColumn, unitColumn, foldedCard } = PL;
  const PERCENT = 100;
  const NEARLY_ALL = 0.999;

  // A share that is nearly whole is never rounded up to it.
  function shareColumn(heading, key, decimals) {
    const text = (share) =>
      PL.number(PERCENT * (share < 1 ? Math.min(share, NEARLY_ALL) : 1), decimals);
    return {
      heading,
      value: (row) => (row[key] == null ? "" : `${text(row[key])} %`),
      numeric: true,
    };
  }

  // A card with those of some columns, by key, that hold anything. No rows make no card.
  function cardOf(makeCard, title, rows, columns) {
    const keys = Object.keys(columns).filter((key) => rows.some((row) => row[key] != null));
    return (
      rows.length > 0 &&
      makeCard(
        title,
        table(
          rows,
          keys.map((key) => columns[key]),
        ),
      )
    );
  }

  /** The cards of each hydrant's available flow and of the pressure zones, if a run has them. */
  function serviceCards(run) {
    const { flow, volume } = run.shown_in;
    const flowColumn = (heading, key) => unitColumn(heading, key, flow, 0);
    return [
      cardOf(PL.card, "Available fire flow, the weakest first", run.hydrants, {
        hydrant: textColumn("Hydrant", "hydrant"),
        required_lps: flowColumn("Required", "required_lps"),
        available_lps: flowColumn("Available", "available_lps"),
        available_at_first_lps: flowColumn(
          `In ${PL.yearName(run.start_year)}`,
          "available_at_first_lps",
        ),
        available_at_last_lps: flowColumn(
          `In ${PL.yearName(run.last_year)}`,
          "available_at_last_lps",
        ),
        limited_by: textColumn("Limited by", "limited_by"),
      }),
      cardOf(foldedCard, "Pressure zones", run.zones, {
        year: textColumn("Year", "year"),
        zone: textColumn("Zone", "zone"),
        demand_lps: flowColumn("Demand", "demand_lps"),
        storage_m3: unitColumn("Storage", "storage_m3", volume, 0),
        storage_needed_m3: unitColumn("Needed", "storage_needed_m3", volume, 0),
        firm_lps: flowColumn("Firm pumping", "firm_lps"),
        firm_needed_lps: flowColumn("Needed", "firm_needed_lps"),
      }),
    ];
  }

  /** The cards of what is paid, of service against budget, and of the backlog. */
  function moneyCards(run, assetColumn) {
    const amount = (heading, key) => numberColumn(heading, key, 0);
    return [
      cardOf(PL.card, "Service against budget", run.budgets, {
        budget: amount("Budget a year", "budget"),
        total: amount("Present value", "total"),
        service: shareColumn("Service", "service", 1),
        final_service: shareColumn("In the last year", "final_service", 1),
        hydrant_years: amount("Failing hydrant-years", "hydrant_years"),
        holds_from: textColumn("Holds from", "holds_from"),
      }),
      cardOf(PL.card, `Backlog in ${PL.yearName(run.last_year)}`, run.backlog, {
        asset: assetColumn,
        street: textColumn("Street", "street"),
        action: PL.ACTION_COLUMN,
        item: textColumn("Item", "item"),
        length_m: unitColumn("Length", "length_m", run.shown_in.length, 0),
        cost: amount("Cost", "cost"),
      }),
      cardOf(foldedCard, "What is paid for works", run.money, {
        year: textColumn("Year", "year"),
        at_list_prices: amount("At list prices", "at_list_prices"),
        markups: amount("Mark-ups", "markups"),
        escalation: amount("Escalation", "escalation"),
        spending: amount("Paid", "spending"),
        present_value: amount("Present value", "present_value"),
        for_growth: amount("For growth", "for_growth"),
        for_today: amount("For today's customers", "for_today"),
      }),
    ];
  }

  /** A card that has each project's sheet. `assetCell` gives the link from an asset to the map. */
  function sheetsCard(run, assetCell) {
    const sheetOf = ({ title, facts, assets }) => {
      const rows = Object.entries(facts).map(([label, text]) => [
        tag("dt", {}, label),
        tag("dd", {}, text),
      ]);
      const links = PL.distinct(assets).map((asset) => [assetCell(asset), " "]);
      const onMap = [tag("dt", {}, "On the map"), tag("dd", {}, links)];
      return tag("details", {}, tag("summary", {}, title), tag("dl.facts", {}, rows, onMap));
    };
    const sheets = run.project_sheets.map(sheetOf);
    return sheets.length > 0 && foldedCard("Project sheets", tag("div.scroll", {}, sheets));
  }

  return { shareColumn, serviceCards, moneyCards, sheetsCard };
})();
