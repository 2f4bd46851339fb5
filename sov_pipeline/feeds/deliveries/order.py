"""Which of a feed's deliveries prevails over which."""

from collections import Counter
from collections.abc import Callable
from datetime import date
from itertools import groupby

from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.ledger import Delivery
from sov_pipeline.feeds.deliveries.names import name_order


def ranked(archive: Archive, last_date: Callable[[Delivery], date]) -> dict[Delivery, int]:
    """Each delivery's rank, in the order in which they are audited. The higher rank prevails.

    That is the later arrival's. Of files that arrive together, it is the one whose dates end later, and then the later
    name. Those archived before format 4 keep the order that they had: by the alphabet, whichever came first.
    """
    deliveries = archive.deliveries()
    earlier = [delivery for delivery in deliveries if delivery.batch is None]
    by_name = {delivery: rank for rank, delivery in enumerate(sorted(earlier, key=archive.slot))}
    ranks = {delivery: by_name[delivery] for delivery in earlier}
    for _, batch in groupby((d for d in deliveries if d not in by_name), key=lambda delivery: delivery.batch):
        together = list(batch)
        if len(together) > 1:
            ends = Counter(map(last_date, together))
            tied = (each for each in together if ends[last_date(each)] > 1)
            names = {each: name_order(each.file, archive.day_first(each)) for each in tied}
            together.sort(key=lambda each: (last_date(each), names.get(each, ())))
        ranks |= {delivery: rank for rank, delivery in enumerate(together, len(ranks))}
    return ranks
