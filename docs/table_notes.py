"""What the tables page says beyond the tables' declarations: where each one's data is found, and the hard columns."""

WHERE_NAMES_COME_FROM = """\
Each table says where its data is usually found. NYISO's [public files](nyiso-files.md) and its
[`GEN_SCH` download](participant-downloads.md) are read as they come.
"Settlement Details" are the DSS corporate reports that NYISO's training slides
name. We have seen no export of them: which one feeds a table is inferred from the settlement that it reports."""

_GADS = "The plant's outage reporting system, which keeps its GADS (Generating Availability Data System) records"

USUAL_SOURCES = {
    "availability": "The plant's log of derates and outages, or the limits recorded by its control system.",
    "bids": "NYISO's `GEN_SCH` download of generator bids and schedules, or your bidding system. That download does "
    "not give reference prices or `energy_level`.",
    "capacity": "Your records of capacity sales, with NYISO's auction prices.",
    "capacity_trades": "Your awards in NYISO's strip, monthly and spot auctions, with their clearing prices.",
    "commitments": "The control room's log of NYISO's calls and of forced outages.",
    "critical_days": "`trueup critical-days` on NYISO's public `isolf` files. Add by hand any day that you assume is "
    "declared for another reason. The incentive was only proposed, so no NYISO report of these days is known.",
    "dam_ancillary_prices": "NYISO's public `damasp` files, which `trueup fetch` gets, or an OASIS custom report.",
    "dam_prices": "NYISO's public `damlbmp` files, by zone or generator, which `trueup fetch` gets, or an OASIS custom "
    "report.",
    "dam_schedules": "The accepted day-ahead rows of NYISO's `GEN_SCH` download, your bidding system, or Settlement "
    "Details for Power Supplier (Day Ahead Market BPCG).",
    "ferc_fees": "The rate at which NYISO billed you: see Settlement Details for Virtual Market Customers.",
    "fuel_switches": "The plant's fuel log and its fuel invoices.",
    "gads_days": f"{_GADS}, summed by day.",
    "gads_months": f"{_GADS}, summed by month.",
    "incentive_pool": "Your own assumption, or the balance that an earlier run left.",
    "load_forecasts": "NYISO's public `isolf` files, which `trueup fetch --family isolf` gets. They omit losses.",
    "load_meters": "Your meter data system, or the meter authority of the load's transmission owner.",
    "load_schedules": "NYISO's `LOAD_SCH` download, or your bidding system.",
    "loads": "Written once by hand, from each load's registration with NYISO.",
    "meters": "The plant's revenue meters, by way of its meter data system or its meter authority. NYISO's slides call "
    'the reading "Hr Gen Meter Energy".',
    "participant_loads": "Your load metering and day-ahead load schedules, summed by superzone and day, or the ratio "
    "that NYISO gives you.",
    "posted_rates": "The monthly rates that NYISO posts, or those at which it billed you.",
    "resources": "Written once by hand, from each unit's registration with NYISO.",
    "rt_ancillary_prices": "NYISO's public `rtasp` files, which `trueup fetch` gets, or an OASIS custom report.",
    "rt_intervals": "The plant's historian or SCADA system for telemetry and base points, and the control room's log "
    "for the flags. NYISO's own values, such as `adjusted_mw`, `eop_mw` and `plu_mw`, belong to Settlement Details for "
    "Power Supplier (RT BPCG, and Day Ahead Margin Assurance).",
    "rt_prices": "NYISO's public `realtime` files, by zone or generator, which `trueup fetch` gets, or an OASIS custom "
    "report. The hourly `rtlbmp` files will not do.",
    "starts": "The plant's log of starts with the start-up costs that you bid, or Settlement Details for Power "
    "Supplier (Day Ahead Market BPCG, and RT BPCG).",
    "statement": "NYISO's Advisory Billing File, whose amounts carry hourly and daily bill codes.",
    "superzone_loads": "NYISO's market-wide forecast, load and virtual totals, which you sum by superzone and day. "
    "trueup reads no NYISO file as this table.",
    "tccs": "Your awards in NYISO's TCC auctions.",
    "transaction_schedules": "Your scheduling system's cleared day-ahead and real-time schedules.",
    "transactions": "Written once by hand, from your scheduling system.",
    "uplift_costs": "NYISO, since it is the whole market's cost. Its slides name Settlement Details for LSE Ancillary "
    "Services, as of limited availability.",
    "market_costs": "NYISO, since they are the whole market's. trueup reads no NYISO file as this table.",
    "uplift_pools": "NYISO, since they are the whole market's. trueup reads no NYISO file as this table.",
    "virtuals": "Your trading system's cleared bids, or Settlement Details for Virtual Market Customers (Virtual "
    "Supply, and Virtual Load). NYISO's public `zonalBidLoad` files give the whole market's, as one participant.",
}

_KINDS_OF_STORAGE = """
### `storage` or `limited_storage`

`storage` is NYISO's Energy Storage Resource (ESR), which bids to charge and to discharge. `limited_storage` is its
Limited Energy Storage Resource (LESR), whose energy level NYISO manages. Use the kind under which the unit is
registered. They differ only in margin assurance (`damap`, `damap_lrr`). `limited_storage` is never paid it, as
`damap.excluded_kinds` lists that kind. From 2020-08-26 `storage` has formulas of its own, and must manage its own
`energy_level` unless it runs out of merit for reliability.
"""

_CHARGING_BID = """
### A charging bid

Charging is negative MW, on the same curve as discharging. Set the resource's `kind` to `storage`, put the greatest rate
of charging in `min_gen_mw` as a negative number, and let the points rise from there. The price of a block below 0 MW is
the most that the unit will pay to charge; it keeps its own sign.

```csv
resource,market,hour_beginning,mode,min_gen_mw,mw_1,price_1,mw_2,price_2,mw_3,price_3
BATTERY,DAM,2023-08-01T03:00:00-04:00,iso_flexible,-20,-10,15,0,25,20,60
BATTERY,RT,2023-08-01T03:00:00-04:00,iso_flexible,-20,-10,15,0,25,20,60
```

| price, $/MWh | the bid asks for, MW |
| --- | --- |
| below 15 | -20 |
| 15 to 25 | -10 |
| 25 to 60 | 0 |
| above 60 | 20 |

Its schedule, base points, output and meter are negative too while it charges. Say that it is scheduled day-ahead for
-20 MW at $10, and NYISO then holds it at 0 MW for the hour, at a real-time price of $5:

| settlement | amount | why |
| --- | --- | --- |
| `dam_energy` | -200.00 | it buys 20 MWh at $10 |
| `balancing_energy` | 100.00 | it sells them back at $5 |
| `damap` | 300.00 | it bid 10 × $15 + 10 × $25 for that energy, and got back $100 |
"""

_BLANK_PENALTY_LIMIT = """
### A blank `plu_mw`

Margin assurance (`damap`, `damap_lrr`) leaves out an interval whose adjusted output is at or below `plu_mw`. A blank
skips that one test: trueup does not work the limit out, and the interval counts if it passes the others. So for a unit
that lagged its base points, the amount may differ from NYISO's, and is usually higher. No other settlement reads the
column.

Do not write 0 for "unknown". That leaves out every interval with no output, and every one in which a battery charges.
"""

EXPLANATIONS = {"resources": _KINDS_OF_STORAGE, "bids": _CHARGING_BID, "rt_intervals": _BLANK_PENALTY_LIMIT}
"""Sections that follow a table's columns."""
