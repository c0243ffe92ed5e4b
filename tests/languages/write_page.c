// SPDX-License-Identifier: MIT OR GPL-2.0
// Usage: write-page FILE OFFSET [FIELD=VALUE...]
// Publishes one struct meshclock_update in a block of a page, as an agent does. `age` dates it back
// by that many cycles. With `race=1` it goes on for ever, through three fleet times whose bounds
// are as many seconds wide as their ids say.
#include <fcntl.h>
#include <meshclock/meshclock.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static int word_count;
static char** words;

static int64_t field(const char* name, int64_t otherwise) {
    const size_t length = strlen(name);
    for (int i = 0; i < word_count; i++) {
        if (strncmp(words[i], name, length) == 0 && words[i][length] == '=') {
            return (int64_t)strtoull(words[i] + length + 1, NULL, 10);
        }
    }
    return otherwise;
}

static void publish(struct meshclock_page* page, const struct meshclock_update* update) {
    const uint32_t odd = page->sequence | 1;
    const uint32_t slot = odd / 2 % 2;
    __atomic_store_n(&page->sequence, odd, __ATOMIC_SEQ_CST);
    meshclock_formula_next(&page->slots[!slot], &page->slots[slot], update, update->anchor);
    __atomic_store_n(&page->sequence, odd + 1, __ATOMIC_RELEASE);
}

// Three, so that each write changes what its slot holds.
static void race(struct meshclock_page* page, struct meshclock_update update) {
    for (;;) {
        update.fleet_id = update.fleet_id % 3 + 1;
        update.anchor = meshclock_read_counter(update.counter);
        update.time_ns = 1000 * MESHCLOCK_SECOND_NS * (int64_t)update.fleet_id;
        update.earliest_ns = update.time_ns - MESHCLOCK_SECOND_NS / 2 * (int64_t)update.fleet_id;
        update.latest_ns = update.time_ns + MESHCLOCK_SECOND_NS / 2 * (int64_t)update.fleet_id;
        publish(page, &update);
        for (int i = 0; i < 20; i++) {
            meshclock_read_counter(update.counter);  // Leaves readers time to finish.
        }
    }
}

int main(int argc, char** argv) {
    char* memory = mmap(NULL, MESHCLOCK_PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED,
                        argc > 2 ? open(argv[1], O_RDWR) : -1, 0);
    if (memory == MAP_FAILED) {
        perror("write-page FILE OFFSET [FIELD=VALUE...]");
        return 1;
    }
    struct meshclock_page* page = (struct meshclock_page*)(memory + strtol(argv[2], NULL, 10));
    word_count = argc - 3;
    words = argv + 3;

    struct meshclock_update update = {0};
#define TAKE(name, otherwise) update.name = field(#name, otherwise)
    TAKE(flags, MESHCLOCK_UPDATE_STEP);
    TAKE(status, MESHCLOCK_SYNCHRONIZED);
    TAKE(counter, 0);
    TAKE(anchor, meshclock_read_counter(update.counter) - field("age", 0));
    TAKE(time_ns, 0);
    TAKE(earliest_ns, 0);
    TAKE(latest_ns, 0);
    TAKE(period, 0);
    TAKE(min_period, update.period);
    TAKE(max_period, update.period);
    TAKE(nominal_period, update.period);
    TAKE(fresh_cycles, INT64_MAX);
    TAKE(slew_shift, 0);
    TAKE(leap, 0);
    TAKE(leap_ns, 0);
    TAKE(fleet_id, 0);
    if (field("race", 0)) {
        race(page, update);
    }
    publish(page, &update);
    return 0;
}
