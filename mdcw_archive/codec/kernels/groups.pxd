# The paper's ways to code the N available coefficients around a significant one (sections 3.2 to 3.5).

from libc.stdint cimport int64_t

from mdcw_archive.codec.kernels.unit cimport MAX_GROUP, MAX_RANK, Unit, decision

cdef enum:
    SIZES = MAX_GROUP + 1
    # Zeroth-order models: one for each kind of decision, split by set size, N or position.
    # The first two are the wake models, as in the context coder.
    SIGN_MODEL = 2
    REFINEMENT_MODEL = 3
    PLAIN_MODEL = 5
    PAPER_SET_MODELS = 6
    ANY_MODELS = PAPER_SET_MODELS + 3 * (MAX_RANK + 1)
    SINGLE_MODELS = ANY_MODELS + SIZES
    CONTROLLED_MODELS = SINGLE_MODELS + SIZES
    ONE_OF_MODELS = CONTROLLED_MODELS + 2 * SIZES
    SEVERAL_OF_MODELS = ONE_OF_MODELS + SIZES
    PAPER_MODELS = SEVERAL_OF_MODELS + SIZES


cdef struct Member:
    int y
    int x
    int degree  # W of Eq. 5
    bint significant  # known beforehand only when encoding
    bint decided


cdef struct Group:
    int size  # N
    Member members[MAX_GROUP]  # by falling degree


cdef inline void add_member(Group* g, int y, int x, int degree, bint significant) noexcept nogil:
    """Equal degrees keep the order of arrival."""
    cdef int at = g.size
    while at and g.members[at - 1].degree < degree:
        g.members[at] = g.members[at - 1]
        at -= 1
    g.members[at] = Member(y=y, x=x, degree=degree, significant=significant, decided=False)
    g.size += 1


cdef inline bint decide(Member* member, bint significant) noexcept nogil:
    member.significant = significant
    member.decided = True
    return significant


cdef inline bint code_member(Unit* u, int model, Member* member) noexcept nogil:
    return decide(member, decision(u, u.models + model, member.significant))


# Each way returns how many significant members the decoder has learnt of.

cdef inline int plain_dilation(Unit* u, Group* g) noexcept nogil:
    cdef int at, found = 0
    for at in range(g.size):
        found += code_member(u, PLAIN_MODEL, &g.members[at])
    return found


cdef inline int controlled_dilation(Unit* u, Group* g) noexcept nogil:
    """Section 3.2: stop at the first insignificant member, or after two significant ones."""
    cdef int at
    for at in range(min(g.size, 2)):
        if not code_member(u, CONTROLLED_MODELS + at * SIZES + g.size, &g.members[at]):
            return at
    return min(g.size, 2)


cdef inline int group_test(Unit* u, Group* g) noexcept nogil:
    """Section 3.3, in the orders of section 3.5."""
    cdef int at, count = 0, found = 0
    for at in range(g.size):
        count += g.members[at].significant
    if not decision(u, u.models + ANY_MODELS + g.size, count > 0):
        for at in range(g.size):
            decide(&g.members[at], False)
    elif decision(u, u.models + SINGLE_MODELS + g.size, count == 1):
        for at in range(g.size):
            if found or at == g.size - 1:
                found += decide(&g.members[at], not found)
            else:
                found += code_member(u, ONE_OF_MODELS + at, &g.members[at])
    else:
        for at in range(g.size - 1, -1, -1):
            if found + at < 2:
                found += decide(&g.members[at], True)
            else:
                found += code_member(u, SEVERAL_OF_MODELS + at, &g.members[at])
    return found


cdef inline bint group_test_pays(int size, const int64_t* seen) noexcept nogil:
    """Eq. 16, from how often groups of this size had M = 0, M = 1 and more."""
    return min(seen[0], seen[1]) * (3 * size * size + size + 2) > 4 * size * (seen[0] + seen[1] + seen[2])
