/* Each copy of this library takes a slot in the loader's table of thread-local data. */
static _Thread_local int calls;

int count_call(void) { return ++calls; }
