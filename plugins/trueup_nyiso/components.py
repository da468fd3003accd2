"""Energy priced in three parts: energy, losses and congestion, each rounded to the cent on its own.

Virtual trades, loads and transactions settle this way. Each states `sold_mw`, and takes its other steps from here.
"""

from trueup.plugin import HOUR, INTERVAL, Details, Row, Steps, Summary, Value, cents, mean, total, where, words


def energy_prices() -> Steps:
    """The energy component of each market's price, to include in steps that look up `dam_price` and `rt_price`."""
    steps = Steps()

    @steps.step(unit="$/MWh", label="Hr DAM Energy Price ($/MWh)")
    def dam_energy_price(dam_price: Row) -> Value:
        """The day-ahead price without its losses and congestion."""
        return dam_price.lbmp - dam_price.loss + dam_price.congestion

    @steps.step(unit="$/MWh", label="RTD RT Energy Price ($/MWh)")
    def rt_energy_price(rt_price: Row) -> Value:
        """The real-time price without its losses and congestion."""
        return rt_price.lbmp - rt_price.loss + rt_price.congestion

    return steps


def day_ahead_amount(billed_as: str = "", source: str = "") -> Steps:
    """The steps from `sold_mw` to the hour's amount.

    `billed_as` is the name in NYISO's labels and `source` the slide with the formulas, if they are on file.
    """
    steps = Steps()

    @steps.step(unit="$", label=billed_as and f"Hr {billed_as} Engy Stlmnt ($)", source=source)
    def energy(dam_energy_price: Value, sold_mw: Value) -> Value:
        return cents(dam_energy_price * sold_mw)

    @steps.step(unit="$", label=billed_as and f"Hr {billed_as} Loss Stlmnt ($)", source=source)
    def loss(dam_price: Row, sold_mw: Value) -> Value:
        return cents(dam_price.loss * sold_mw)

    @steps.step(unit="$", label=billed_as and f"Hr {billed_as} Cong Stlmnt ($)", source=source)
    def congestion(dam_price: Row, sold_mw: Value) -> Value:
        return cents(-dam_price.congestion * sold_mw)

    @steps.step(unit="$", label=billed_as and f"Hr Total {billed_as} Stlmnt ($)", source=source)
    def amount(sold_mw: Value, energy: Value, loss: Value, congestion: Value) -> Value:
        return where(sold_mw != 0, energy + loss + congestion, 0)

    @steps.details
    def details(sold_mw: Value, loss: Value, congestion: Value) -> Details:
        return Details(quantity=sold_mw, loss=loss, congestion=congestion)

    @steps.summary
    def summary(
        sold_mw: Value, dam_price: Row, energy: Value, loss: Value, congestion: Value, amount: Value
    ) -> Summary:
        return Summary(
            _traded("day-ahead at", sold_mw, dam_price.lbmp, amount),
            table=[sold_mw, dam_price.lbmp, energy, loss, congestion, amount],
        )

    return steps


def real_time_amount(billed_as: str = "", source: str = "") -> Steps:
    """The same at each interval's price. An hour in which `sold_mw` is 0 needs no prices, and so no intervals."""
    steps = Steps()

    @steps.step(unit="$", label=billed_as and f"RTD {billed_as} Engy Stlmnt ($)", source=source)
    def energy(rt_energy_price: Value, sold_mw: Value, rt_price: Row) -> Value:
        return cents(rt_energy_price * sold_mw * rt_price.seconds / 3600)

    @steps.step(unit="$", label=billed_as and f"RTD {billed_as} Loss Stlmnt ($)", source=source)
    def loss(sold_mw: Value, rt_price: Row) -> Value:
        return cents(rt_price.loss * sold_mw * rt_price.seconds / 3600)

    @steps.step(unit="$", label=billed_as and f"RTD {billed_as} Cong Stlmnt ($)", source=source)
    def congestion(sold_mw: Value, rt_price: Row) -> Value:
        return cents(-rt_price.congestion * sold_mw * rt_price.seconds / 3600)

    @steps.step(per=INTERVAL, unit="$", label=billed_as and f"RTD Total {billed_as} Stlmnt ($)", source=source)
    def interval_amount(energy: Value, loss: Value, congestion: Value) -> Value:
        return energy + loss + congestion

    @steps.step(unit="$", label=billed_as and f"Hr Total {billed_as} Stlmnt ($)")
    def amount(sold_mw: Value, interval_amount: Value) -> Value:
        return where(sold_mw != 0, total(interval_amount, per=HOUR), 0)

    @steps.details
    def details(sold_mw: Value, rt_price: Row, loss: Value, congestion: Value) -> Details:
        return Details(quantity=sold_mw * rt_price.seconds / 3600, loss=loss, congestion=congestion)

    @steps.summary
    def summary(
        sold_mw: Value,
        rt_price: Row,
        energy: Value,
        loss: Value,
        congestion: Value,
        interval_amount: Value,
        amount: Value,
    ) -> Summary:
        price = mean(rt_price.lbmp, per=HOUR, weight=rt_price.seconds)
        return Summary(
            _traded("in real time at prices averaging", sold_mw, price, amount),
            table=[sold_mw, rt_price.lbmp, rt_price.seconds, energy, loss, congestion, interval_amount],
        )

    return steps


def _traded(when: str, sold_mw: Value, price: Value, amount: Value) -> Value:
    traded = words(
        f"{{verb}} {{mw}} MW {when} {{price:$}}/MWh, which comes to {{amount:paid}}.",
        verb=where(sold_mw > 0, "Sold", "Bought"),
        mw=abs(sold_mw),
        price=price,
        amount=amount,
    )
    return where(sold_mw == 0, "Nothing was left to sell or buy in this market in this hour.", traded)
