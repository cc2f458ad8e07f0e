/* A library that starts a thread as it loads, as OpenBLAS does. */
void start_writer(void);

__attribute__((constructor)) static void on_load(void) { start_writer(); }
