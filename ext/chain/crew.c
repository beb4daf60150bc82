#include "crew.h"

#include <pthread.h>
#include <stdlib.h>

enum { SHORTEST_TURN = 4096, LONGEST_TURN = 1 << 20, SAMPLES_BETWEEN_QUESTIONS = 1 << 23 };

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
} crew_t;

static trace_t trace_of(array_t array, const group_t *group, size_t samples) {
    trace_t trace = {.type = array.type};
    for (int lane = 0; array.data && lane < group->kernel->lanes; lane++)
        trace.rows[lane] =
            array.data + (group->rows[lane] * samples + group->done) * size_of(array.type);
    return trace;
}

static chain_t *create_chain(const group_t *group, const int64_t *baselines) {
    channel_t channels[MAX_LANES];
    for (int lane = 0; lane < group->kernel->lanes; lane++)
        channels[lane] = (channel_t){baselines[group->rows[lane]], group->coefficients[lane]};
    return group->kernel->create(group->plan, channels);
}

static outcome_t run_turn(group_t *group, const chunk_t *chunk, size_t count) {
    if (!group->chain && !(group->chain = create_chain(group, chunk->baselines)))
        return OUT_OF_MEMORY;
    const int stages = group->plan->stage_count;
    trace_t codes = trace_of(chunk->codes, group, chunk->samples), outputs[MAX_STAGES];
    for (int index = 0; index < stages; index++)
        outputs[index] = trace_of(chunk->outputs[index], group, chunk->samples);
    if (!group->kernel->run(group->chain, &codes, outputs, count))
        return CODE_OUT_OF_RANGE;
    if ((group->done += count) < chunk->samples)
        return FINISHED;
    for (int lane = 0; lane < group->kernel->lanes; lane++)
        group->kernel->statistics(group->chain, lane,
                                  &chunk->statistics[group->rows[lane] * stages]);
    if (chunk->last)
        free(group->chain), group->chain = NULL;
    return FINISHED;
}

static void enqueue(crew_t *crew, group_t *group) {
    *(crew->waiting++ ? &crew->last->next : &crew->first) = group;
    crew->last = group;
}

/* The last few groups take ever shorter turns, so that threads end together even if one started
 * late or runs slower. */
static size_t turn_length(const crew_t *crew, const group_t *group) {
    size_t count = crew->chunk->samples - group->done;
    if (crew->threads > 1 && crew->waiting < 2 * crew->threads && count >= 2 * SHORTEST_TURN)
        count = count / (2 * SHORTEST_TURN) * SHORTEST_TURN;
    return count < LONGEST_TURN ? count : LONGEST_TURN;
}

static void work(crew_t *crew, int (*interrupted)(void)) {
    size_t unasked = 0;
    pthread_mutex_lock(&crew->lock);
    while (crew->waiting && crew->outcome == FINISHED) {
        group_t *group = crew->first;
        crew->first = group->next, crew->waiting--;
        const size_t count = turn_length(crew, group);
        pthread_mutex_unlock(&crew->lock);
        outcome_t outcome = run_turn(group, crew->chunk, count);
        unasked += count * group->kernel->lanes;
        if (interrupted && unasked >= SAMPLES_BETWEEN_QUESTIONS) {
            unasked = 0;
            if (interrupted())
                outcome = INTERRUPTED;
        }
        pthread_mutex_lock(&crew->lock);
        if (outcome > crew->outcome)
            crew->outcome = outcome;
        if (group->done < crew->chunk->samples)
            enqueue(crew, group);
    }
    pthread_mutex_unlock(&crew->lock);
}

static void *help(void *shared) {
    crew_t *crew = shared;
    work(crew, NULL);
    pthread_mutex_lock(&crew->lock);
    crew->helpers_done++;
    pthread_cond_signal(&crew->one_done);
    pthread_mutex_unlock(&crew->lock);
    return NULL;
}

outcome_t run_groups(group_t *groups, size_t group_count, const chunk_t *chunk, size_t threads,
                     int (*interrupted)(void)) {
    crew_t crew = {chunk, threads, PTHREAD_MUTEX_INITIALIZER, .outcome = FINISHED,
                   .one_done = PTHREAD_COND_INITIALIZER};
    for (size_t index = 0; index < group_count; index++)
        groups[index].done = 0, enqueue(&crew, &groups[index]);
    /* A pool would outlive the call, and trouble a fork. Joining would wait for each thread's
     * teardown too. If the system has no more threads to give, fewer do the work. */
    size_t started = 0;
    for (pthread_t helper; started + 1 < threads; started++) {
        if (pthread_create(&helper, NULL, help, &crew))
            break;
        pthread_detach(helper);
    }
    work(&crew, interrupted);
    pthread_mutex_lock(&crew.lock);
    while (crew.helpers_done < started)
        pthread_cond_wait(&crew.one_done, &crew.lock);
    pthread_mutex_unlock(&crew.lock);
    pthread_cond_destroy(&crew.one_done), pthread_mutex_destroy(&crew.lock);
    return crew.outcome;
}
