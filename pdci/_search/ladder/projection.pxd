cdef enum:
    SHELLS = 12


cdef struct Head:
    float at[33]  # the residual after rung 0, then its directions
    float norm_term  # what the inner product takes off a squared distance; 0 for other metrics
    uint32_t shell  # 0 unless the point is far out
    uint32_t handle  # which the projector does not set


@cython.final
cdef class Basis:
    cdef:
        readonly object centre, directions
        readonly Stretch stretch  # or None
        readonly double scale, typical, outlier_residual, far_out_length, epsilon
        readonly size_t rungs  # after rung 0
        size_t dim, width, head_width, stride
        const double *_centre
        Buffer _matrix
        double floors[SHELLS]  # the least |x| in each shell

    cdef inline const float *matrix(self) noexcept nogil:
        """The directions, `stride` floats apart."""
        return <float *>self._matrix.data


@cython.final
cdef class Projector:
    cdef:
        Basis basis
        Store store
        size_t _z_stride
        Buffer _vector, _x, _z
        double squared[CHUNK]
        double _residual_squared[CHUNK]

    cdef inline const float *x(self, size_t point) noexcept nogil:
        return <float *>self._x.data + point * self.basis.stride

    cdef inline const float *z(self, size_t point) noexcept nogil:
        return <float *>self._z.data + point * self._z_stride

    cdef void load(self, const uint32_t *slots, size_t count, size_t width) noexcept nogil


cdef double squared_length(const float *z, size_t count) noexcept nogil
