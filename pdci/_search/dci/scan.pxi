"""Algorithm 2's candidates for one composite index, without the walk.

A point is retrieved at its m-th visit, the one in the list where its gap is largest. So the
candidates are the k0 points with the smallest largest gap, cut off where the visits run out.

    1. One vector pass over 8-bit codes gives each point its largest *code* gap.
    2. The points with the smallest code gaps give T, a true gap that k0 points reach.
    3. (code gap - 1) * step is a lower bound, so few others can be within T: they get true gaps.
    4. Ties, and the order if it is wanted, follow the walk's total order on visits.
    5. Rank queries on the sorted lists find how many candidates come before the last visit.
"""


cdef enum:
    FIT_SAMPLE = 2048  # the keys that `fit` sorts to find a list's range
    AHEAD = 12  # the points whose keys are fetched before they are needed


@cython.final
cdef class KeyTable:
    """A composite index's keys by slot, in float64 and as codes in blocks of 64 points."""

    def __init__(self, size_t m):
        self.m = m
        self._step = 1
        self._keys = Buffer()
        self._codes = Buffer()
        self._lows.resize(m)

    cdef int resize(self, size_t count) except -1 nogil:
        cdef size_t old_size = whole_blocks(self.count) * self.m
        cdef size_t size = whole_blocks(count) * self.m
        self._keys.reserve(count * self.m * 8)
        self._codes.reserve(size)
        if size > old_size:
            memset(self._codes.data + old_size, 0, size - old_size)
        self.count = count
        return 0

    cdef int put(self, size_t slot, const double *keys) except -1 nogil:
        """Set the keys of a slot that exists, or of the next one."""
        if slot == self.count:
            self.resize(slot + 1)
        memcpy(self.keys(slot), keys, self.m * 8)
        if self.writes_until_refit == 0:
            return self.fit()
        self.writes_until_refit -= 1
        encode(self, slot)
        return 0

    cdef int fit(self) except -1 nogil:
        """Spread the codes over the keys' range, less its outliers. Only speed depends on it."""
        cdef vector[double] sample
        cdef size_t i, j, size = min(self.count, <size_t>FIT_SAMPLE)
        cdef size_t edge = size // 100
        cdef double low, high, bulk, widest = 1e-300
        if size == 0:
            return 0
        sample.resize(size)
        for j in range(self.m):
            for i in range(size):
                sample[i] = self.keys(i * self.count // size)[j]
            sort(sample.begin(), sample.end())
            low = sample[edge]
            high = sample[size - 1 - edge]
            bulk = sample[size - 1 - size // 10] - sample[size // 10]
            if bulk > 0:  # more than one key in a hundred may be an outlier
                low = max(low, sample[size // 10] - bulk)
                high = min(high, sample[size - 1 - size // 10] + bulk)
            self._lows[j] = (low + high) / 2
            widest = max(widest, high - low)
        self._step = widest / 256
        for j in range(self.m):
            self._lows[j] -= widest / 2
        for i in range(self.count):
            encode(self, i)
        self.writes_until_refit = self.count // 2
        return 0

    def copy(self):
        cdef KeyTable twin = KeyTable(self.m)
        twin._keys = self._keys.copy(self.count * self.m * 8)
        twin._codes = self._codes.copy(whole_blocks(self.count) * self.m)
        twin.count = self.count
        twin.writes_until_refit = self.writes_until_refit
        twin._step = self._step
        twin._lows = self._lows
        return twin

    def nbytes(self):
        return self._keys.capacity + self._codes.capacity + self.m * 8

    def check(self, size_t count):
        cdef size_t slot, j
        assert self.count == count
        for slot in range(self.count):
            for j in range(self.m):
                assert codes_of(self, slot)[j * SCAN_BLOCK] == code(self, j, self.keys(slot)[j])


cdef inline size_t whole_blocks(size_t count) noexcept nogil:
    return (count + SCAN_BLOCK - 1) // SCAN_BLOCK * SCAN_BLOCK


cdef inline uint8_t clipped(double steps) noexcept nogil:
    if steps >= 255:
        return 255
    return <uint8_t>steps if steps > 0 else 0


cdef inline uint8_t code(KeyTable table, size_t j, double key) noexcept nogil:
    return clipped((key - table._lows[j]) / table._step)


cdef inline uint8_t *codes_of(KeyTable table, size_t slot) noexcept nogil:
    cdef size_t lane = slot % SCAN_BLOCK
    return <uint8_t *>table._codes.data + (slot - lane) * table.m + lane


cdef inline void encode(KeyTable table, size_t slot) noexcept nogil:
    cdef size_t j
    for j in range(table.m):
        codes_of(table, slot)[j * SCAN_BLOCK] = code(table, j, table.keys(slot)[j])


@cython.final
cdef class Scan:
    """One thread's working memory for scans."""

    def __init__(self, Store store):
        self.store = store

    cdef int retrieve(
        self, KeyTable table, void **lists, const double *q_bar, size_t k0, size_t visits,
        Subset allow, bint in_order, vector[uint32_t] &S
    ) except -1 nogil:
        """Set S to the first k0 points that the walk would retrieve within `visits` visits."""
        cdef size_t count = table.count if allow is None else allow.size
        cdef bint may_run_out = visits < table.m * table.count
        cdef size_t i, taken
        cdef double last_gap
        S.clear()
        k0 = min(k0, count, visits // table.m)
        if k0 == 0:
            return 0
        last_gap = shortlist(self, table, q_bar, k0, allow, count)
        self._visits.clear()
        for i in range(self._slots.size()):
            if self._gaps[i] < last_gap and not (in_order or may_run_out):
                S.push_back(self._slots[i])
            elif self._gaps[i] <= last_gap:
                self._visits.push_back(last_visit(table, self.store, self._slots[i], q_bar))
        sort(self._visits.begin(), self._visits.end(), comes_first)
        taken = k0 - S.size()
        if may_run_out:
            taken = count_in_time(self, table, lists, q_bar, taken, visits)
        for i in range(taken):
            S.push_back(self._visits[i].slot)
        return 0


cdef double shortlist(
    Scan scan, KeyTable table, const double *q_bar, size_t k0, Subset allow, size_t count
) except -1 nogil:
    """Steps 1 to 3: list every point that may be a candidate; return the k0-th smallest gap."""
    cdef const uint8_t *code_gaps = code_gaps_of(scan, table, q_bar, allow)
    cdef int widened, cutoff = kth_code_gap(code_gaps, count, k0, scan._last_cutoff)
    scan._last_cutoff = cutoff
    scan._slots.clear()
    scan._gaps.clear()
    add_true_gaps(scan, table, q_bar, code_gaps, allow, 0, cutoff)
    scan._ranked.assign(scan._gaps.begin(), scan._gaps.end())
    cdef double T = kth_smallest(scan._ranked, k0)
    # The last term covers the rounding of the codes' own arithmetic.
    widened = clipped(T / table._step + 1 + 1e-6)
    if widened <= cutoff:
        return T
    cdef size_t i, first = scan._gaps.size()
    add_true_gaps(scan, table, q_bar, code_gaps, allow, cutoff + 1, widened)
    scan._ranked.resize(k0)
    for i in range(first, scan._gaps.size()):
        if scan._gaps[i] < T:
            scan._ranked.push_back(scan._gaps[i])
    return kth_smallest(scan._ranked, k0)


cdef int kth_code_gap(const uint8_t *code_gaps, size_t count, size_t k0, int guess) noexcept nogil:
    """Find the smallest code gap that k0 points are within. The last one is a good first guess."""
    cdef int low = 0
    cdef int high = 255
    cdef int stride = 4
    while low < high:
        if kernels.count_at_most(code_gaps, count, guess) >= k0:
            high = guess
            guess = max(guess - stride, (low + high) // 2)
        else:
            low = guess + 1
            guess = min(guess + stride, (low + high) // 2)
        stride *= 2
    return low


cdef const uint8_t *code_gaps_of(
    Scan scan, KeyTable table, const double *q_bar, Subset allow
) except NULL nogil:
    cdef size_t i, padded = whole_blocks(table.count)
    scan._query.resize(table.m)
    scan._code_gaps.resize(padded)
    for i in range(table.m):
        scan._query[i] = code(table, i, q_bar[i])
    kernels.largest_gaps(
        <uint8_t *>table._codes.data, padded // SCAN_BLOCK, scan._query.data(), table.m,
        scan._code_gaps.data(),
    )
    if allow is None:
        return scan._code_gaps.data()
    scan._allowed_gaps.resize(whole_blocks(allow.size))
    for i in range(allow.size):
        scan._allowed_gaps[i] = scan._code_gaps[allow.slots[i]]
    return scan._allowed_gaps.data()


cdef int add_true_gaps(
    Scan scan, KeyTable table, const double *q_bar, const uint8_t *code_gaps, Subset allow,
    int least, int most
) except -1 nogil:
    """Add the points whose code gaps run from `least` to `most`; all lower ones are in."""
    cdef size_t count = table.count if allow is None else allow.size
    cdef size_t i, first = scan._slots.size()
    cdef size_t end = kernels.count_at_most(code_gaps, count, most)
    scan._slots.resize(end)
    scan._gaps.resize(end)
    cdef uint32_t *slots = scan._slots.data()
    kernels.find_between(code_gaps, count, least, most, slots + first)
    if allow is not None:
        for i in range(first, end):
            slots[i] = allow.slots[slots[i]]
    for i in range(first, end):
        if i + AHEAD < end:
            prefetch(table.keys(slots[i + AHEAD]))
            prefetch(table.keys(slots[i + AHEAD]) + table.m // 2)
            prefetch(table.keys(slots[i + AHEAD]) + table.m - 1)
        scan._gaps[i] = largest_gap(table.keys(slots[i]), q_bar, table.m)
    return 0


cdef inline double largest_gap(const double *keys, const double *q_bar, size_t m) noexcept nogil:
    cdef double even = fabs(keys[m - 1] - q_bar[m - 1])
    cdef double odd = 0
    cdef size_t j
    for j in range(m // 2):
        even = max(even, fabs(keys[2 * j] - q_bar[2 * j]))
        odd = max(odd, fabs(keys[2 * j + 1] - q_bar[2 * j + 1]))
    return max(even, odd)


cdef inline double kth_smallest(vector[double] &values, size_t k) noexcept nogil:
    nth_element(values.begin(), values.begin() + (k - 1), values.end())
    return values[k - 1]


cdef Visit last_visit(
    KeyTable table, Store store, uint32_t slot, const double *q_bar
) noexcept nogil:
    cdef const double *keys = table.keys(slot)
    cdef size_t j, last = 0
    cdef double gap = 0
    for j in range(table.m):
        if fabs(keys[j] - q_bar[j]) >= gap:
            gap = fabs(keys[j] - q_bar[j])
            last = j
    if keys[last] < q_bar[last]:
        return Visit(gap, 2 * last, slot, -keys[last], -store.ids()[slot])
    return Visit(gap, 2 * last + 1, slot, keys[last], store.ids()[slot])


cdef inline bint comes_first(const Visit &a, const Visit &b) noexcept nogil:
    if a.gap != b.gap:
        return a.gap < b.gap
    if a.list_and_side != b.list_and_side:
        return a.list_and_side < b.list_and_side
    if a.outward_key != b.outward_key:
        return a.outward_key < b.outward_key
    return a.outward_id < b.outward_id


cdef size_t count_in_time(
    Scan scan, KeyTable table, void **lists, const double *q_bar, size_t count, size_t visits
) noexcept nogil:
    """Step 5: count those of the first `count` sorted visits that the walk makes in time."""
    cdef size_t low = 0
    cdef size_t middle = count - 1
    while low < count:
        if visits_before(scan.store, table, lists, q_bar, scan._visits[middle]) < visits:
            low = middle + 1
        else:
            count = middle
        middle = (low + count) // 2
    return low


cdef size_t visits_before(
    Store store, KeyTable table, void **lists, const double *q_bar, Visit visit
) noexcept nogil:
    cdef size_t j, own = visit.list_and_side // 2
    cdef size_t total = 0
    for j in range(table.m):
        if j != own and (j < own or visit.gap > 0):
            total += count_below(<SimpleIndex>lists[j], q_bar[j], visit.gap, j < own)
            total -= count_below(<SimpleIndex>lists[j], q_bar[j], -visit.gap, j > own)
    cdef Place place = (<SimpleIndex>lists[own]).locate(
        table.keys(visit.slot)[own], store.ids()[visit.slot]
    )
    cdef size_t before = rank(<SimpleIndex>lists[own], place)
    # In its own list, the earlier visits are one unbroken run that ends beside this entry.
    if visit.list_and_side % 2:
        total -= count_below(<SimpleIndex>lists[own], q_bar[own], -visit.gap, or_equal=False)
        return total + before
    total += count_below(<SimpleIndex>lists[own], q_bar[own], visit.gap, or_equal=False)
    return total - before - 1
