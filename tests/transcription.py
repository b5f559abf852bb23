"""The paper's algorithms as it words them: rows rather than cumulative tables, in Fractions."""

from fractions import Fraction


def exact(number):
    return Fraction(str(number))


class Tables:
    def __init__(self, cell):
        self.cell = cell
        qualities = [exact(cq) for cq in cell.radio.efficiencies]
        self.rows = [dict.fromkeys(qualities, Fraction(0)) for _ in range(len(cell.relay_cq) + 1)]
        self.residual = exact(cell.bandwidth_khz)

    def hops(self, index):
        station, cq, _ = self.cell.subscribers[index]
        if station == 0:
            return [(0, exact(cq))]
        return [(0, exact(self.cell.relay_cq[station - 1])), (station, exact(cq))]

    def received(self, station, cq):
        return sum(rate for row, rate in self.rows[station].items() if row <= cq)

    def quote(self, index):
        """Lines 7 to 26: the bandwidth needed and reclaimed, and the tables that would result."""
        demand = exact(self.cell.subscribers[index].rate_kbps)
        needed = reclaimed = Fraction(0)
        rows = [dict(table) for table in self.rows]
        for station, cq in self.hops(index):
            extra = demand - self.received(station, cq)
            if extra <= 0:
                continue
            needed += extra / cq
            rows[station][cq] += extra
            for faster in sorted(row for row in rows[station] if row > cq):
                redundant = min(extra, rows[station][faster])
                rows[station][faster] -= redundant
                reclaimed += redundant / faster
                extra -= redundant
        return needed, reclaimed, rows

    def fits(self, index):
        needed, reclaimed, _ = self.quote(index)
        return needed - reclaimed <= self.residual

    def serve(self, index, *, force=False):
        """Lines 27 to 43."""
        needed, reclaimed, rows = self.quote(index)
        if force or self.fits(index):
            self.rows = rows
            self.residual -= needed - reclaimed

    def satisfied(self):
        return [
            index
            for index, ss in enumerate(self.cell.subscribers)
            if all(self.received(*hop) >= exact(ss.rate_kbps) for hop in self.hops(index))
        ]

    def legal(self):
        done = self.satisfied()
        return [i for i in range(self.cell.size) if i not in done and self.fits(i)]


def profit(cell, indices, goal):
    rates = [exact(cell.subscribers[index].rate_kbps) for index in indices]
    return sum(rates) if goal == "throughput" else len(rates)


def weight(cell, index, goal):
    alone = Tables(cell)
    bandwidth = alone.quote(index)[0]
    alone.serve(index, force=True)
    return profit(cell, [index] if goal == "throughput" else alone.satisfied(), goal) / bandwidth


def by_weight(cell, goal):
    return sorted(range(cell.size), key=lambda index: -weight(cell, index, goal))


def serve_in_order(cell, order):
    tables = Tables(cell)
    for index in order:
        tables.serve(index)
    return tables.satisfied()


def gwa(cell, goal):
    return serve_in_order(cell, by_weight(cell, goal))


def bgwa(cell, goal):
    order = by_weight(cell, goal)
    first = serve_in_order(cell, order)
    second = serve_in_order(cell, [index for index in order if index not in first])
    return second if profit(cell, second, goal) > profit(cell, first, goal) else first


def greedy(cell, goal):
    tables = Tables(cell)

    def efficiency(index):
        trial = Tables(cell)
        trial.rows, trial.residual = tables.rows, tables.residual
        trial.serve(index)
        gain = profit(cell, trial.satisfied(), goal) - profit(cell, tables.satisfied(), goal)
        return gain / (tables.residual - trial.residual)

    while legal := tables.legal():
        tables.serve(max(legal, key=efficiency))
    return tables.satisfied()
