/* What the task needs of a compiler beyond C99. */
#ifndef STEFDI_TASK_BARRIER_H
#define STEFDI_TASK_BARRIER_H

#include <stdint.h>

/* Does nothing, in a file of its own, so a compiler must assume that it touches any memory. */
void stefdi_barrier(void);

/* STEFDI_BARRIER() stops the compiler from moving memory accesses across a hand-over with the
 * interrupt. Define it yourself if your compiler is none of these and optimises across files. */
#ifndef STEFDI_BARRIER
#if defined(__CC_ARM)
#define STEFDI_BARRIER() __memory_changed()
#elif defined(__GNUC__) || defined(__clang__)
#define STEFDI_BARRIER() __asm__ __volatile__("" ::: "memory")
#elif defined(__STDC_VERSION__) && (__STDC_VERSION__ >= 201112L) && !defined(__STDC_NO_ATOMICS__)
#include <stdatomic.h>
#define STEFDI_BARRIER() atomic_signal_fence(memory_order_seq_cst)
#else
#define STEFDI_BARRIER() stefdi_barrier()
#endif
#endif

/* A word of any object. Where the compiler has no such type, the guard's barriers stand in. */
#if defined(__GNUC__) || defined(__clang__)
typedef uint32_t __attribute__((may_alias)) any_word;
#define STEFDI_OUT_OF_LINE __attribute__((noinline))
#else
typedef uint32_t any_word;
#define STEFDI_OUT_OF_LINE
#endif

#endif
