"""Writes an invented plant's exports for one day, as its own systems would, into the folder that is named."""

import datetime as dt
import sys
from pathlib import Path

import xlsxwriter

DAY = dt.datetime(2023, 8, 1)
RUNNING = (13, 14)
"""The hours in which the unit runs, by their beginnings."""
PRICE_HEADER = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr),Marginal Cost Congestion ($/MWHr)"


def write_meter_workbook(file: Path) -> None:
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet("Unit 1")
        sheet.write_row(0, 0, ["River Station revenue meter"])
        sheet.write_row(2, 0, ["Date", "HE", "Net kWh"])
        for row, (hour, kwh) in enumerate(zip(RUNNING, (100_000, 85_000), strict=True), 3):
            sheet.write_datetime(row, 0, DAY, book.add_format({"num_format": "m/d/yyyy"}))
            sheet.write_row(row, 1, [hour + 1, kwh])
        sheet.write_row(5, 0, ["Total", None, 185_000])


def telemetry() -> list[str]:
    """Five-minute means, stamped at their ends in standard time. The unit is sent down for the last half hour."""
    rows = ["Timestamp,Tag,Net MW,Setpoint,UOL"]
    for period in range(1, 25):
        end = DAY + dt.timedelta(hours=RUNNING[0] - 1, minutes=5 * period)
        mw = 100 if period <= 18 else 70
        rows.append(f"{end:%Y-%m-%d %H:%M},RIV1,{mw},{mw},120")
    return rows


def bid_download() -> list[str]:
    rows = []
    for market in ("DAM", "HAM"):
        for hour in RUNNING:
            fields = {1: "RIVER___CC  ", 2: 24001, 3: f"{DAY:%m/%d/%Y} {hour}:00", 4: market, 11: 3, 16: 40, 17: 1000}
            fields |= {18: 120, 30: 30, 50: 100, 61: "BID ACCEPTED"}
            rows.append(",".join(str(fields.get(position, "")) for position in range(1, 64)))
    return ["TIME_STAMP=08/02/2023 07:00", "BID_TYPE=GEN_SCH", f"DATA_ROWS={len(rows)}", *rows]


def real_time_prices() -> list[str]:
    """Five-minute intervals, with one of them cut in two, as real days have."""
    ends = sorted([*range(300, 86_401, 300), 14 * 3600 + 32 * 60 + 15])
    return [
        PRICE_HEADER,
        *(f"{DAY + dt.timedelta(seconds=end):%m/%d/%Y %H:%M:%S},RIVER___CC,24001,45,1,0" for end in ends),
    ]


def main(folder: Path) -> None:
    folder.mkdir(parents=True)
    write_meter_workbook(folder / "Meter August.xlsx")
    day_ahead = [PRICE_HEADER, *(f"{DAY:%m/%d/%Y} {hour:02}:00,RIVER___CC,24001,40,1,0" for hour in range(24))]
    for name, lines in {
        "historian.csv": telemetry(),
        "download.txt": bid_download(),
        "20230801damlbmp_gen.csv": day_ahead,
        "20230801realtime_gen.csv": real_time_prices(),
    }.items():
        (folder / name).write_text("\n".join([*lines, ""]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
