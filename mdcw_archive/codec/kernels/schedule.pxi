# The order of work. Time runs down in ticks; in each, every active band does one stage of a plane.

from mdcw_archive.codec.kernels.unit cimport (
    IDLE, MAX_RANK, SEARCH_STAGE, STAGES, Band, Unit, decision, open_plane,
)

cdef enum:
    CONTEXT = 4  # a Unit.strategy beside the paper's flags
    PAPER_DILATE_STAGE = 0
    PAPER_SEARCH_STAGE = 3
    PAPER_REFINE_STAGE = 6


cdef inline int root_rank(Band* b) noexcept nogil:
    cdef int rank = 0
    while 1 << rank < max(b.height, b.width):
        rank += 1
    return rank


cdef void begin_plane(Unit* u, Band* b, int plane) noexcept nogil:
    cdef bint expected = b.parent == NULL or b.parent.awake
    if b.scored:
        double_scores(b)
    if not b.awake and decision(u, u.models + WAKE_MODELS + expected, b.top > plane):
        b.awake = True
        b.rank[0] = root_rank(b) + 1
        if u.strategy == CONTEXT:
            wake_band(u, b)
    if b.awake:
        b.plane = plane
        open_plane(b, u.coder.encoding)


cdef void search(Unit* u, int stage) noexcept nogil:
    """Test the sets of the bands that are at this stage, the smallest sets first."""
    cdef Search s = Search(unit=u, band=NULL, model=paper_set_model, grow=grow_paper_seed)
    cdef int rank, at
    if u.strategy == CONTEXT:
        s.model, s.grow = set_model, grow_seed
    for rank in range(MAX_RANK + 1):
        for at in range(u.band_count):
            s.band = &u.bands[at]
            if s.band.stage != stage or rank > root_rank(s.band):
                continue
            if s.band.count:
                search_rank(&s, rank)
            elif rank == root_rank(s.band) and not u.stream.stopped:
                split_set(&s, 0, 0, rank)  # the band has woken, so it holds a seed


cdef void run_tick(Unit* u, int tick, int planes) noexcept nogil:
    cdef Band* b
    cdef int at, time, search_stage = SEARCH_STAGE if u.strategy == CONTEXT else PAPER_SEARCH_STAGE
    cdef bint searching = False
    for at in range(u.band_count):
        b = &u.bands[at]
        time = tick - b.lead
        b.stage = IDLE
        if 0 <= time < STAGES * planes and b.height and b.width:
            if time % STAGES == STAGES - 1:
                begin_plane(u, b, time // STAGES)
            if b.awake:
                b.stage = STAGES - 1 - time % STAGES
    for at in range(u.band_count):
        b = &u.bands[at]
        if b.stage == IDLE or u.stream.stopped:
            continue
        if b.stage == search_stage:
            searching = True
        elif u.strategy == CONTEXT:
            context_stage(u, b)
            share_across(u, b)
        elif b.stage == PAPER_DILATE_STAGE:
            dilate_cluster(u, b, 0)
        elif b.stage == PAPER_REFINE_STAGE:
            refine_plainly(u, b)
    if searching:
        search(u, search_stage)
        for at in range(u.band_count if u.strategy == CONTEXT else 0):
            share_across(u, &u.bands[at])
