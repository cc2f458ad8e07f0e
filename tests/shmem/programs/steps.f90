! steps.c in Fortran, for the letters that life_cycle_test.py puts together.
module callbacks
  use mpi
  implicit none
  integer :: calls = 0
contains
  subroutine note_call(comm, key, value, state, error)
    integer :: comm, key, error
    integer(MPI_ADDRESS_KIND) :: value, state
    calls = calls + 1
    error = MPI_SUCCESS
  end subroutine
end module

program steps
  use callbacks
  implicit none
  integer, external :: shmem_my_pe, shmem_n_pes
  integer :: position, error, level, key, count, size
  integer(MPI_ADDRESS_KIND) :: nothing = 0
  integer, save, volatile :: flag = 0
  logical :: has_ended
  character(100) :: letters

  call get_command_argument(1, letters)
  do position = 1, len_trim(letters)
    select case (letters(position:position))
    case ('I'); call shmem_init()
    case ('S'); call start_pes(0)
    case ('F'); call shmem_finalize()
    case ('i'); call mpi_init(error)
    case ('t'); call mpi_init_thread(MPI_THREAD_SINGLE, level, error)
    case ('f'); call mpi_finalize(error)
    case ('x'); call exchange()
    case ('g'); call expect_progress()
    case ('m')
      call mpi_allreduce(1, count, 1, MPI_INTEGER, MPI_SUM, MPI_COMM_WORLD, error)
      call mpi_comm_size(MPI_COMM_WORLD, size, error)
      if (count /= size) error stop 99
    case ('w')
      call mpi_comm_create_keyval(MPI_COMM_NULL_COPY_FN, note_call, key, nothing, error)
      call mpi_comm_set_attr(MPI_COMM_SELF, key, nothing, error)
    case ('Y', 'N')
      call mpi_finalized(has_ended, error)
      if (has_ended .neqv. letters(position:position) == 'Y') error stop 99
      if (has_ended .neqv. calls == 1) error stop 99
    case ('.'); print '(a)', 'done'
    case default; error stop 99
    end select
  end do

contains

  subroutine exchange()
    integer :: words(*), next
    pointer (address, words)
    next = mod(shmem_my_pe() + 1, shmem_n_pes())
    call shpalloc(address, 1, error, 1)
    call shmem_integer_put(words, [next], 1, next)
    call shmem_barrier_all()
    if (words(1) /= shmem_my_pe()) error stop 99
    call shpdeallc(address, error, 1)
  end subroutine

  subroutine expect_progress()
    integer(8) :: start, now, rate
    if (shmem_my_pe() == 0) then
      call shmem_int4_set(flag, 1, shmem_n_pes() - 1)
      call shmem_quiet()
    else if (shmem_my_pe() == shmem_n_pes() - 1) then
      call system_clock(start, rate)
      do while (flag == 0)
        call system_clock(now)
        if (now - start > 20 * rate) error stop 99
      end do
      flag = 0
    end if
    call shmem_barrier_all()
  end subroutine

end program
