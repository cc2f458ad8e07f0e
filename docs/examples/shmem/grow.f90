program grow
  implicit none
  include 'shmem.fh'
  integer :: shmem_my_pe, shmem_n_pes, me, status
  integer :: words(*)
  pointer (address, words)

  call shmem_init()
  me = shmem_my_pe()
  call shpalloc(address, 10, status, 1)     ! The last argument: end the job on an error.
  call shmem_integer_put(words, [me], 1, mod(me + 1, shmem_n_pes()))
  call shpclmove(address, 1000, status, 1)  ! The put has landed before the block changes.
  print '(a, i0, a, i0, a)', 'PE ', me, ' got ', words(1), ', and the block has 1000 words'
  call shpdeallc(address, status, 1)
  call shmem_finalize()
end program
