// The tables of money and service: hydrants, zones, the water balance, the backlog and budgets.

import { card, formatNumber } from "../../../reports/assets/dom.js";
import { yearName } from "../../../reports/assets/terms.js";
import {
  ACTION_COLUMN,
  foldedCard,
  numberColumn,
  table,
  textColumn,
  unitColumn,
} from "../core/table.js";

const PERCENT = 100;
const NEARLY_ALL = 0.999;

// A share that is nearly whole is never rounded up to it.
export function shareColumn(heading, key, decimals) {
  const text = (share) =>
    formatNumber(PERCENT * (share < 1 ? Math.min(share, NEARLY_ALL) : 1), decimals);
  return {
    heading,
    key,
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

/** A card of volumes and shares of water, as the water balance or a sweep has them. */
export function waterCard(title, rows, { volume }) {
  return cardOf(card, title, rows ?? [], {
    percentile: textColumn("Percentile", "percentile"),
    year: textColumn("Year", "year"),
    zone: textColumn("Zone", "zone"),
    supplied_m3: unitColumn("Supplied", "supplied_m3", volume, 0),
    delivered_m3: unitColumn("Delivered", "delivered_m3", volume, 0),
    lost_m3: unitColumn("Lost", "lost_m3", volume, 0),
    share_lost: shareColumn("Share lost", "share_lost", 1),
    leakage_index: numberColumn("Leakage index", "leakage_index", 1),
    demand_met: shareColumn("Demand met", "demand_met", 1),
    hours_a_day: numberColumn("Hours a day", "hours_a_day", 1),
  });
}

/** The cards of the water balance, of the hydrants and of the pressure zones, if a run has them. */
export function serviceCards(run, hydrantCell = (hydrant) => hydrant) {
  const { flow, volume } = run.shown_in;
  const flowColumn = (heading, key) => unitColumn(heading, key, flow, 0);
  return [
    waterCard("Water balance", run.water_balance, run.shown_in),
    cardOf(card, "Available fire flow, the weakest first", run.hydrants, {
      hydrant: { heading: "Hydrant", key: "hydrant", value: (row) => hydrantCell(row.hydrant) },
      required_lps: flowColumn("Required", "required_lps"),
      available_lps: flowColumn("Available", "available_lps"),
      available_at_first_lps: flowColumn(
        `In ${yearName(run.start_year)}`,
        "available_at_first_lps",
      ),
      available_at_last_lps: flowColumn(`In ${yearName(run.last_year)}`, "available_at_last_lps"),
      limited_by: textColumn("Limited by", "limited_by"),
    }),
    cardOf(card, "Pressure zones", run.zones, {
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
export function moneyCards(run, assetColumn) {
  const amount = (heading, key) => numberColumn(heading, key, 0);
  return [
    cardOf(card, "Service against budget", run.budgets, {
      budget: amount("Budget a year", "budget"),
      total: amount("Present value", "total"),
      service: shareColumn("Service", "service", 1),
      final_service: shareColumn("In the last year", "final_service", 1),
      hydrant_years: amount("Failing hydrant-years", "hydrant_years"),
      holds_from: textColumn("Holds from", "holds_from"),
    }),
    cardOf(card, `Backlog in ${yearName(run.last_year)}`, run.backlog, {
      asset: assetColumn,
      street: textColumn("Street", "street"),
      action: ACTION_COLUMN,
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
