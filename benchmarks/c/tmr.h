/* The calls that tmr knows, for a C compiler. tmr itself knows this header by its name.
 * To run a program, link it with a reclamation library that defines the calls. */
#ifndef TMR_H
#define TMR_H

#include <limits.h>

/* A client's value. A stack or queue only copies it, and a set also compares it. */
typedef int data_t;

/* No client passes these: the result of a removal that finds nothing, and the keys of sentinels. */
#define EMPTY INT_MIN
#define MIN_VAL (INT_MIN + 1)
#define MAX_VAL INT_MAX

/* Gives a node to the scheme, which frees it when it may. */
void retire(void *node);

/* Hazard pointers. */
void protect(void *node, int slot);
void unprotect(int slot);

/* Epochs: a protected section runs from leaveQ to enterQ. */
void leaveQ(void);
void enterQ(void);

#endif
