// SPDX-License-Identifier: MIT OR GPL-2.0

package meshclock

import (
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"syscall"
	"unsafe"
)

const (
	defaultRunDir = "/run/meshclock"
	moduleDevice  = "/dev/meshclock"
	vmclockDevice = "/dev/vmclock0"
	bootIDFile    = "/proc/sys/kernel/random/boot_id"
)

// Clock is an agent's published clock. Any number of goroutines may share one, and it carries on
// through the agent's restarts.
type Clock struct {
	page      *block    // The module's, or else the same as file.
	file      *block    // The run folder's.
	watched   *uint64   // A word of the file,
	expected  uint64    // and what it holds while page is worth a shortcut.
	bootID    [2]uint64 // What the file holds when its counter is this boot's.
	vmclock   *vmclock  // Nil if the host has none, or it is closed to this user.
	vdsoClock uintptr   // The address of the vDSO's clock_gettime, or 0.
	mappings  [][]byte
}

// Open maps the clock in an agent's run folder. "" means $MESHCLOCK_RUN_DIR, or else /run/meshclock.
// The error wraps fs.ErrNotExist where no agent has run, and syscall.EPROTO for a page that is
// damaged or of another version.
func Open(runDir string) (*Clock, error) {
	// A set-id program does not let its caller choose the clock.
	if runDir == "" && os.Getuid() == os.Geteuid() && os.Getgid() == os.Getegid() {
		runDir = os.Getenv("MESHCLOCK_RUN_DIR")
	}
	if runDir == "" {
		runDir = defaultRunDir
	}
	c := &Clock{vdsoClock: findVDSOClock()}
	var err error
	if c.file, err = c.mapPage(runDir + "/page"); err != nil {
		return nil, fmt.Errorf("meshclock: cannot map %s/page: %w", runDir, err)
	}
	// The module's page cannot outlive its boot, and has no boot id.
	if c.file.ptpIndex < 0 {
		if c.bootID, err = readBootID(); err != nil {
			c.Close()
			// Not ENOENT, which would say that no agent has run.
			return nil, fmt.Errorf("meshclock: cannot read the boot id (%v): %w", err, syscall.ENOTSUP)
		}
	}
	c.choosePage()
	c.mapVMClock()
	return c, nil
}

// Close unmaps the clock. No other call on it may be under way. Later ones fail with os.ErrClosed.
func (c *Clock) Close() error {
	mappings := c.mappings
	*c = Clock{}
	var failure error
	for _, memory := range mappings {
		if err := syscall.Munmap(memory); err != nil {
			failure = err
		}
	}
	return failure
}

// The module's page is the better one: the kernel withdraws its time at a suspend.
func (c *Clock) choosePage() {
	c.page, c.watched, c.expected = c.file, &c.file.bootID[0], c.bootID[0]
	if c.file.inModule != 0 {
		if module, err := c.mapPage(moduleDevice); err == nil {
			c.page, c.watched, c.expected = module, &c.file.inModule, 1
		}
	}
}

func (c *Clock) mapPage(path string) (*block, error) {
	memory, err := c.mapFile(path, pageSize, func(start unsafe.Pointer) bool {
		page := (*block)(start)
		return page.magic == pageMagic && page.version == pageVersion
	})
	return (*block)(memory), err
}

func (c *Clock) mapVMClock() {
	memory, _ := c.mapFile(vmclockDevice, int(unsafe.Sizeof(vmclock{})), func(start unsafe.Pointer) bool {
		page := (*vmclock)(start)
		return page.magic == vmclockMagic && page.version == vmclockVersion
	})
	c.vmclock = (*vmclock)(memory)
}

// mapFile maps a device or a file until Close, provided that it is valid.
func (c *Clock) mapFile(path string, size int, valid func(unsafe.Pointer) bool) (unsafe.Pointer, error) {
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer syscall.Close(fd)
	var file syscall.Stat_t
	if err := syscall.Fstat(fd, &file); err != nil {
		return nil, err
	}
	kind := file.Mode & syscall.S_IFMT
	if kind != syscall.S_IFCHR && (kind != syscall.S_IFREG || file.Size < int64(size)) {
		return nil, syscall.EPROTO
	}
	memory, err := syscall.Mmap(fd, 0, size, syscall.PROT_READ, syscall.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	start := unsafe.Pointer(&memory[0])
	if !valid(start) {
		syscall.Munmap(memory)
		return nil, syscall.EPROTO
	}
	c.mappings = append(c.mappings, memory)
	return start, nil
}

func readBootID() (id [2]uint64, err error) {
	text, err := os.ReadFile(bootIDFile)
	if err != nil {
		return id, err
	}
	bytes, err := hex.DecodeString(strings.ReplaceAll(strings.TrimSpace(string(text)), "-", ""))
	if err != nil || len(bytes) != int(unsafe.Sizeof(id)) {
		return id, fmt.Errorf("%s holds no UUID", bootIDFile)
	}
	copy((*[16]byte)(unsafe.Pointer(&id))[:], bytes)
	return id, nil
}
