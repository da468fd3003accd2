"""What a reader is shown once a run is settled, so that it can give notices about just the hours that matter."""

import attrs


@attrs.frozen
class Review:
    """The rows that one reader gave, and the hours that the run settled."""
