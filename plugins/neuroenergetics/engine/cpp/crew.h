// Shares ranges of blocks among threads, which crew.py lends by calling `serve`.
//
// The work of a round is cut into a fixed number of chunks. Each thread begins with its own, and
// then takes any that are left, so none waits for a thread that has no core. Only what is computed
// block by block is shared, so the numbers do not depend on who computes them.
#pragma once
#include "arguments.h"

#ifndef THREADED
#define THREADED false
#endif
extern "C" int sched_yield();

// The body of a loop that may be shared.
#define WORK(...) [&](__VA_ARGS__) __attribute__((always_inline))

struct Crew {
    struct alignas(64) Word { int64 value; };  // On a cache line of its own

    Word dismissed, lock, unfinished;
    alignas(64) int64 round;
    void (*job)(const void*, int64, int64);
    const void* work;
    int64 first, count;
    Word taken_in[];  // For each chunk, the last round in which a thread took it
};

template <typename Condition>
INLINE void wait_until(Condition holds) {
    for (int spins = 0; !holds(); spins++)
        if (spins > 2000) sched_yield();
}

INLINE int64 load(const int64& word) { return __atomic_load_n(&word, __ATOMIC_ACQUIRE); }

static void take_chunks(const Arguments& a, int64 thread, int64 round) {
    Crew& crew = *(Crew*)a.crew;
    for (int64 i = 0; i < a.chunks; i++) {
        const int64 chunk = (thread * a.chunks / a.threads + i) % a.chunks;
        int64 &taken = crew.taken_in[chunk].value, before = round - 1;
        if (load(taken) != before) continue;
        if (!__atomic_compare_exchange_n(&taken, &before, round, 0, __ATOMIC_ACQ_REL, __ATOMIC_RELAXED))
            continue;
        const auto edge = [&](int64 k) { return crew.first + k * crew.count / a.chunks; };
        crew.job(crew.work, edge(chunk), edge(chunk + 1));
        __atomic_fetch_sub(&crew.unfinished.value, 1, __ATOMIC_RELEASE);
    }
}

// Call `work(first, end)` for ranges that make up the given one.
template <typename Work>
INLINE void share(const Arguments& a, int64 first, int64 end, const Work& work) {
    if constexpr (THREADED) {
        Crew& crew = *(Crew*)a.crew;
        const auto job = [](const void* work, int64 first, int64 end) __attribute__((noinline)) {
            (*(const Work*)work)(first, end);
        };
        if (end - first < 2) return job(&work, first, end);  // As within a chunk of uncoupled blocks
        crew.job = job, crew.work = &work, crew.first = first, crew.count = end - first;
        crew.unfinished.value = a.chunks;
        take_chunks(a, 0, __atomic_add_fetch(&crew.round, 1, __ATOMIC_RELEASE));
        wait_until([&] { return load(crew.unfinished.value) == 0; });
    } else {
        work(first, end);
    }
}

// Call `work()` while no other thread does.
template <typename Work>
INLINE void exclusively(const Arguments& a, const Work& work) {
    int64* lock = THREADED ? &((Crew*)a.crew)->lock.value : nullptr;
    if (THREADED) wait_until([&] { return !__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE); });
    work();
    if (THREADED) __atomic_store_n(lock, 0, __ATOMIC_RELEASE);
}

extern "C" void serve(const Arguments* a, int64 thread) {
    Crew& crew = *(Crew*)a->crew;
    for (int64 round = 0; THREADED && !load(crew.dismissed.value);) {
        wait_until([&] { return load(crew.round) != round || load(crew.dismissed.value); });
        take_chunks(*a, thread, round = load(crew.round));
    }
}
