program job
  implicit none
  include 'shmem.fh'
  integer :: block(1), status, shmem_my_pe
  pointer (address, block)

  call shmem_init()
  call shpalloc(address, 1, status, 1)
  block(1) = shmem_my_pe()
  print '(a, i0)', 'PE ', block(1)
  call shpdeallc(address, status, 1)
  call shmem_finalize()
end program job
