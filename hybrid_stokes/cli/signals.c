/* A handler in C acts at once. One in Python would wait for a long factorisation to return. */

#include <signal.h>
#include <unistd.h>

static void leave(int number) { _exit(128 + number); }

void exit_on(int number) { signal(number, leave); }
