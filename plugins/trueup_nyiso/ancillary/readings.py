"""The readings that the reserve and regulation settlements share."""

SCHEDULE_TIMES_PRICE = (
    "NYISO's slides name this settlement without defining it. We pay the schedule times the price; bids play no part."
)
AS_IN_THE_GUARANTEE = (
    "NYISO's slides give this formula only as a revenue inside the real-time bid production cost guarantee. We "
    "settle it the same way, with no bid taken off."
)
