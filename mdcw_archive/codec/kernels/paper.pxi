# The coders `paper` and `paper-ac`: Fig. 8 of Wu et al.

from libc.stdint cimport int8_t, int16_t

from mdcw_archive.codec.kernels.groups cimport (
    PAPER_SET_MODELS, REFINEMENT_MODEL, SIGN_MODEL,
    Group, Member, add_member, controlled_dilation, group_test, group_test_pays, plain_dilation,
)
from mdcw_archive.codec.kernels.range_coder cimport Model
from mdcw_archive.codec.kernels.unit cimport (
    CHILDREN, DOWN, LL, NEIGHBOURS, PARENT, RIGHT, WEIGHTS,
    Band, Found, Unit, close, decision, is_hit, is_negative, is_open, record,
)

cdef enum:
    # Flags of Unit.strategy. Files always use both; one or neither serves the ablation.
    CONTROLLED = 1
    GROUP_TEST = 2


cdef inline Model* paper_set_model(Unit* u, Band* _band, int rank, int origin, bint _mixed) noexcept nogil:
    return u.models + PAPER_SET_MODELS + 3 * rank + origin


cdef inline int significance_degree(Unit* u, Band* b, int y, int x) noexcept nogil:
    """Eq. 5, times four so that the children's average is whole."""
    cdef const int16_t* weight = u.weights + WEIGHTS * b.orientation
    cdef const int8_t* sign
    cdef int at, degree = 0
    for at in range(NEIGHBOURS):
        degree += 4 * weight[at] * (b.sign[(y + DOWN[at]) * b.stride + x + RIGHT[at]] != 0)
    if b.parent:
        degree += 4 * weight[PARENT] * (b.parent.sign[(y >> 1) * b.parent.stride + (x >> 1)] != 0)
    if b.child:
        sign = b.child.sign + 2 * (y * b.child.stride + x)
        for at in range(4):
            degree += weight[CHILDREN] * (sign[(at >> 1) * b.child.stride + (at & 1)] != 0)
    return degree


cdef void code_sign(Unit* u, Band* b, int y, int x) noexcept nogil:
    cdef bint negative = decision(u, u.models + SIGN_MODEL, is_negative(&u.coder, b, y, x))
    if not u.stream.stopped:
        record(b, y, x, negative)


cdef void dilate(Unit* u, Band* b, Found centre) noexcept nogil:
    """Steps 2 and 3 of Fig. 8."""
    cdef Group group
    cdef Member* member
    cdef int y, x, at, found, degree
    group.size = 0
    for y in range(centre.y - 1, centre.y + 2):
        for x in range(centre.x - 1, centre.x + 2):
            if is_open(b, y, x):
                degree = 0 if b.orientation == LL else significance_degree(u, b, y, x)
                add_member(&group, y, x, degree, is_hit(b, y, x))
    if group.size == 0:
        return
    if b.orientation == LL:
        plain_dilation(u, &group)
    else:
        if u.strategy & GROUP_TEST and group_test_pays(group.size, u.groups[group.size]):
            found = group_test(u, &group)
        elif u.strategy & CONTROLLED:
            found = controlled_dilation(u, &group)
        else:
            found = plain_dilation(u, &group)
        u.groups[group.size][min(found, 2)] += 1
    for at in range(group.size):
        member = &group.members[at]
        if member.decided:
            close(b, member.y, member.x)
            if member.significant:
                code_sign(u, b, member.y, member.x)


cdef void dilate_cluster(Unit* u, Band* b, int start) noexcept nogil:
    """Step 4, depth first: dilate each coefficient found from `start` on, and at once what that finds."""
    cdef int at, depth = 0
    while not u.stream.stopped:
        for at in range(b.count - 1, start - 1, -1):
            u.pending[depth] = at
            depth += 1
        if depth == 0:
            return
        depth -= 1
        start = b.count
        dilate(u, b, b.found[u.pending[depth]])


cdef void grow_paper_seed(Unit* u, Band* b, int y, int x) noexcept nogil:
    cdef int start = b.count
    code_sign(u, b, y, x)
    dilate_cluster(u, b, start)


cdef void refine_plainly(Unit* u, Band* b) noexcept nogil:
    cdef Found* found
    cdef Model* model
    cdef int bit
    while b.refined < b.old:
        found = &b.found[b.refined]
        model = u.models + REFINEMENT_MODEL + (found.magnitude >> b.plane + 1 > 1)
        bit = decision(u, model, found.magnitude >> b.plane & 1)
        if u.stream.stopped:
            break
        found.magnitude |= bit << b.plane
        b.refined += 1
