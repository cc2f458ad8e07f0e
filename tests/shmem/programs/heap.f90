! The Fortran heap routines, and what a program needs around them.
program heap
  implicit none
  include 'shmem.fh'
  integer :: shmem_my_pe, shmem_n_pes, shmem_int4_fadd
  integer :: a(*), b(*), code, me, next, i
  pointer (pa, a), (pb, b)
  integer(8) :: first, wild
  integer, save :: counter = 0, total, work(SHMEM_SYNC_SIZE)
  real(8), save :: reals(4)
  real(8) :: got(2)
  character(8) :: mode

  call shmem_init()
  me = shmem_my_pe()
  next = mod(me + 1, shmem_n_pes())

  call shpalloc(pa, 0, code, 0);           call expect(code, -1)
  call shpalloc(pa, huge(1), code, 0);     call expect(code, -2)
  call shpalloc(pa, 100, code, 1);         call expect(code, 0)
  first = pa
  call shmem_integer_put(a, [(i + next, i = 1, 100)], 100, next)
  call shpclmove(pa, 200, code, 1);        call expect(code, 0)
  call shpclmove(pa, 50, code, 1);         call expect(code, 0)
  call shpalloc(pb, 10, code, 1)
  if (pa /= first .or. pb /= pa + 208) error stop 'a word is not 32 bits'
  call shpclmove(pa, 1000, code, 1);       call expect(code, 1)
  call expect(a(50), 50 + me)

  call shpclmove(pa, -3, code, 0);         call expect(code, -1)
  call shpclmove(pa, huge(1), code, 0);    call expect(code, -2)
  wild = loc(code)
  call shpclmove(wild, 10, code, 0);       call expect(code, -3)
  call shpdeallc(wild, code, 0);           call expect(code, -3)
  call shpclmove(first, 10, code, 0);      call expect(code, -4)
  wild = pa + 4
  call shpclmove(wild, 10, code, 0);       call expect(code, -5)
  call expect(a(1), 1 + me)
  call shpdeallc(pb, code, 1);             call expect(code, 0)
  call shpdeallc(pb, code, 0);             call expect(code, -4)
  call get_command_argument(1, mode)
  if (mode == 'abort') call shpclmove(pb, 10, code, 1)

  call shmem_double_iput(reals, [1d0, 2d0], 3, 1, 2, next)
  call shmem_fence()
  call expect(shmem_int4_fadd(counter, 5, next), 0)
  call shmem_int4_wait_until(counter, SHMEM_CMP_EQ, 5)
  call expect(int(reals(4)), 2)
  call shmem_quiet()
  call shmem_barrier_all()
  call shmem_get8(got, reals(3), 2, next)
  call expect(int(got(2)), 2)
  call shmem_int4_sum_to_all(total, counter, 1, 0, 0, shmem_n_pes(), work, work)
  call expect(total, 5 * shmem_n_pes())
  call shmem_finalize()

contains

  subroutine expect(actual, wanted)
    integer, intent(in) :: actual, wanted
    if (actual == wanted) return
    print *, 'got', actual, 'instead of', wanted
    error stop
  end subroutine

end program
