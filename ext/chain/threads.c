#include "threads.h"

#include <pthread.h>
#include <stdlib.h>

enum { SHORTEST_TURN = 4096, LONGEST_TURN = 1 << 20, SAMPLES_BETWEEN_POLLS = 1 << 23 };
/* Two groups of short records fit the second-level cache, and a thread takes several at once. */
enum { SHORT_RECORD = 2048, MOST_GROUPS_AT_ONCE = 32 };

/* Groups queue for a turn on a thread. */
typedef struct {
    const chunk_t *chunk;
    size_t threads;
    pthread_mutex_t lock; /* of all below */
    group_t *first, *last;
    size_t waiting;
    outcome_t outcome;
    size_t helpers_done;
    pthread_cond_t one_done;
} queue_t;

void find_rows(trace_t *trace, array_t array, const group_t *group, size_t samples) {
    const size_t size = size_of(array.type), lanes = group->kernel->lanes;
    trace->type = array.type, trace->rows[0] = NULL, trace->next_group = 0;
    if (!array.data)
        return;
    for (size_t lane = 0; lane < lanes; lane++)
        trace->rows[lane] = array.data + (group->rows[lane] * samples + group->done) * size;
    if (samples <= SHORT_RECORD)
        trace->next_group = (uintptr_t)trace->rows[lanes - 1] + samples * size;
}

/* A thread keeps the last chain that it finished, since a short record takes little more time
 * than an allocation. */
typedef struct {
    const kernel_t *kernel;
    const plan_t *plan;
    chain_t *chain;
} spare_t;

static chain_t *create_chain(const group_t *group, const int64_t *baselines, spare_t *spare) {
    channel_t channels[MAX_LANES];
    for (int lane = 0; lane < group->kernel->lanes; lane++)
        channels[lane] = (channel_t){baselines[group->rows[lane]], group->coefficients[lane]};
    chain_t *used = NULL;
    if (spare->kernel == group->kernel && spare->plan == group->plan)
        used = spare->chain, spare->chain = NULL;
    return group->kernel->create(group->plan, channels, used);
}

/* Many short records have a table of ranges that is too large for the cache. */
static void prefetch_statistics(const group_t *group, const statistics_t *table) {
    const int stages = group->plan->stage_count;
    for (int lane = 0; lane < group->kernel->lanes; lane++)
        for (int index = 0; index < stages; index += 2)
            __builtin_prefetch(table + group->rows[lane] * stages + index, 1);
}

static outcome_t run_turn(group_t *group, const chunk_t *chunk, size_t count, spare_t *spare) {
    if (!group->chain && !(group->chain = create_chain(group, chunk->baselines, spare)))
        return OUT_OF_MEMORY;
    const int stages = group->plan->stage_count;
    const int ends = chunk->last && group->done + count == chunk->samples;
    trace_t codes, outputs[MAX_STAGES];
    find_rows(&codes, chunk->codes, group, chunk->samples);
    for (int index = 0; index < stages; index++)
        find_rows(&outputs[index], chunk->outputs[index], group, chunk->samples);
    prefetch_statistics(group, chunk->statistics);
    if (!group->kernel->run(group->chain, &codes, outputs, count, ends))
        return CODE_OUT_OF_RANGE;
    if ((group->done += count) < chunk->samples)
        return FINISHED;
    group->kernel->statistics(group->chain, group->rows, chunk->statistics);
    if (ends) {
        free(spare->chain);
        *spare = (spare_t){group->kernel, group->plan, group->chain}, group->chain = NULL;
    }
    return FINISHED;
}

static void enqueue(queue_t *queue, group_t *group) {
    *(queue->waiting++ ? &queue->last->next : &queue->first) = group;
    queue->last = group;
}

/* The last few groups take ever shorter turns, so that threads end together even if one started
 * late or runs slower. */
static size_t turn_length(const queue_t *queue, const group_t *group) {
    size_t count = queue->chunk->samples - group->done;
    if (queue->threads > 1 && queue->waiting < 2 * queue->threads && count >= 2 * SHORTEST_TURN)
        count = count / (2 * SHORTEST_TURN) * SHORTEST_TURN;
    return count < LONGEST_TURN ? count : LONGEST_TURN;
}

/* How many groups a thread takes beyond the first. They all end in their one turn. */
static size_t more_groups(const queue_t *queue) {
    const size_t share = queue->waiting / (2 * queue->threads);
    if (queue->chunk->samples > SHORT_RECORD)
        return 0;
    return share < MOST_GROUPS_AT_ONCE ? share : MOST_GROUPS_AT_ONCE - 1;
}

static void work(queue_t *queue, int (*interrupted)(void)) {
    size_t unpolled = 0;
    spare_t spare = {0};
    pthread_mutex_lock(&queue->lock);
    while (queue->waiting && queue->outcome == FINISHED) {
        group_t *group = queue->first, *const first = group;
        for (size_t more = more_groups(queue); more; more--)
            group = group->next, queue->waiting--;
        queue->first = group->next, queue->waiting--;
        const size_t count = turn_length(queue, group);
        pthread_mutex_unlock(&queue->lock);
        outcome_t outcome;
        for (group_t *next = first;; next = next->next) {
            outcome = run_turn(next, queue->chunk, count, &spare);
            unpolled += count * next->kernel->lanes;
            if (next == group || outcome != FINISHED)
                break;
        }
        if (interrupted && unpolled >= SAMPLES_BETWEEN_POLLS) {
            unpolled = 0;
            if (interrupted())
                outcome = INTERRUPTED;
        }
        pthread_mutex_lock(&queue->lock);
        if (outcome > queue->outcome)
            queue->outcome = outcome;
        if (group->done < queue->chunk->samples)
            enqueue(queue, group);
    }
    pthread_mutex_unlock(&queue->lock);
    free(spare.chain);
}

static void *run_helper(void *shared) {
    queue_t *queue = shared;
    work(queue, NULL);
    pthread_mutex_lock(&queue->lock);
    queue->helpers_done++;
    pthread_cond_signal(&queue->one_done);
    pthread_mutex_unlock(&queue->lock);
    return NULL;
}

outcome_t run_groups(group_t *groups, size_t group_count, const chunk_t *chunk, size_t threads,
                     int (*interrupted)(void)) {
    queue_t queue = {chunk, threads, PTHREAD_MUTEX_INITIALIZER, .outcome = FINISHED,
                     .one_done = PTHREAD_COND_INITIALIZER};
    for (size_t index = 0; index < group_count; index++)
        groups[index].done = 0, enqueue(&queue, &groups[index]);
    /* A pool would outlive the call, and trouble a fork. Joining would wait for each thread's
     * teardown too. If the system has no more threads to give, fewer do the work. */
    size_t started = 0;
    for (pthread_t helper; started + 1 < threads; started++) {
        if (pthread_create(&helper, NULL, run_helper, &queue))
            break;
        pthread_detach(helper);
    }
    work(&queue, interrupted);
    pthread_mutex_lock(&queue.lock);
    while (queue.helpers_done < started)
        pthread_cond_wait(&queue.one_done, &queue.lock);
    pthread_mutex_unlock(&queue.lock);
    pthread_cond_destroy(&queue.one_done), pthread_mutex_destroy(&queue.lock);
    return queue.outcome;
}
