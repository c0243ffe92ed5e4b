// SPDX-License-Identifier: MIT OR GPL-2.0
// The methods of meshclock.Native.
#include <meshclock/meshclock.h>

#include "meshclock_Native.h"

_Static_assert(meshclock_Native_ENOENT == ENOENT && meshclock_Native_EPROTO == EPROTO &&
                   meshclock_Native_ESTALE == ESTALE,
               "Native.java has other errno values than this host");

static struct meshclock* clock_of(jlong handle) {
    return (struct meshclock*)(intptr_t)handle;
}

JNIEXPORT jint JNICALL Java_meshclock_Native_open(JNIEnv* env, jclass type, jbyteArray run_dir,
                                                  jlongArray result) {
    jbyte* name = run_dir ? (*env)->GetByteArrayElements(env, run_dir, NULL) : NULL;
    if (run_dir && !name) {
        return -ENOMEM;
    }
    const jlong handle = (intptr_t)meshclock_open((const char*)name);
    const int error = handle ? 0 : -errno;
    if (name) {
        (*env)->ReleaseByteArrayElements(env, run_dir, name, JNI_ABORT);
    }
    (*env)->SetLongArrayRegion(env, result, 0, 1, &handle);
    return error;
}

JNIEXPORT void JNICALL Java_meshclock_Native_close(JNIEnv* env, jclass type, jlong handle) {
    meshclock_close(clock_of(handle));
}

JNIEXPORT jint JNICALL Java_meshclock_Native_now(JNIEnv* env, jclass type, jlong handle,
                                                 jboolean fleet, jlongArray result) {
    struct meshclock_time now;
    uint64_t id = 0;
    const int error = fleet ? meshclock_now_fleet_with_id(clock_of(handle), &now, &id)
                            : meshclock_now(clock_of(handle), &now);
    const jlong fields[meshclock_Native_FIELDS] = {now.time_ns, now.earliest_ns, now.latest_ns,
                                                   now.status, (jlong)id};
    (*env)->SetLongArrayRegion(env, result, 0, meshclock_Native_FIELDS, fields);
    return error;
}

JNIEXPORT jlong JNICALL Java_meshclock_Native_timeUntilPast(JNIEnv* env, jclass type, jlong handle,
                                                            jboolean fleet, jlong ns, jlong id) {
    int64_t left;
    const int error = fleet ? meshclock_time_until_past_fleet(clock_of(handle), ns, id, &left)
                            : meshclock_time_until_past(clock_of(handle), ns, &left);
    return error ? error : left;
}

JNIEXPORT void JNICALL Java_meshclock_Native_block(JNIEnv* env, jclass type, jlong handle,
                                                   jboolean fleet, jlong ns, jlong timeout_ns) {
    if (fleet) {
        meshclock_wait_until_past_fleet(clock_of(handle), ns, timeout_ns);
    } else {
        meshclock_wait_until_past(clock_of(handle), ns, timeout_ns);
    }
}
