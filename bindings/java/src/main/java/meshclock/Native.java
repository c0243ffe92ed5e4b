// SPDX-License-Identifier: MIT OR GPL-2.0
package meshclock;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;

/** The functions of src/main/c/jni.c. A negative result is a negated errno. */
final class Native {
    static final int ENOENT = 2;
    static final int EPROTO = 71;
    static final int ESTALE = 116;
    /** A reading is the time, its earliest and latest, the status and the fleet id. */
    static final int FIELDS = 5;

    private static final String LIBRARY = "meshclock_jni";

    static {
        try {
            System.loadLibrary(LIBRARY);
        } catch (UnsatisfiedLinkError notInstalled) {
            loadFromJar();
        }
    }

    private Native() {}

    private static void loadFromJar() {
        String name = System.getProperty("os.arch") + "/" + System.mapLibraryName(LIBRARY);
        try (InputStream library = Native.class.getResourceAsStream(name)) {
            if (library == null) {
                throw new UnsatisfiedLinkError(
                        "meshclock's jar has no " + name + "; build it on this kind of host");
            }
            Path copy = Files.createTempFile(LIBRARY, ".so");
            try {
                try (OutputStream out = Files.newOutputStream(copy)) {
                    library.transferTo(out);
                }
                System.load(copy.toAbsolutePath().toString());
            } finally {
                Files.delete(copy);
            }
        } catch (IOException error) {
            throw new UnsatisfiedLinkError(
                    "cannot unpack " + name + ": " + error + "; put it on java.library.path");
        }
    }

    /** The folder's name is null, or ends with a zero byte. */
    static native int open(byte[] runDir, long[] handle);

    static native void close(long handle);

    static native int now(long handle, boolean fleet, long[] reading);

    static native long timeUntilPast(long handle, boolean fleet, long ns, long fleetId);

    /** Passes the time in the library's wait, whatever its outcome. */
    static native void block(long handle, boolean fleet, long ns, long timeoutNs);
}
