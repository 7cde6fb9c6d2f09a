package aio

import (
	"errors"
	"fmt"
	"math/bits"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The kernel's interface, from io_uring_setup(2) and io_uring_enter(2).
const (
	setupCompletionSize = 1 << 3

	featureSingleMapping   = 1 << 0
	featureCurrentPosition = 1 << 3 // came in Linux 5.6, with opcodeRead and opcodeWrite

	queuesOffset  = 0
	entriesOffset = 0x10000000

	opcodeSync  = 3
	opcodeRead  = 22
	opcodeWrite = 23

	syncDataOnly = 1 << 0
)

const (
	// maxSubmissions sizes the submission queue, which only holds requests until
	// the next system call and so need not grow with the number in flight.
	maxSubmissions = 256

	maxEnterAttempts = 1000
	enterPause       = time.Millisecond
)

// ringParameters is struct io_uring_params.
type ringParameters struct {
	submissionEntries uint32
	completionEntries uint32
	flags             uint32
	_                 [2]uint32
	features          uint32
	_                 [4]uint32
	submission        struct {
		head, tail uint32
		_          [4]uint32
		array      uint32
		_          [3]uint32
	}
	completion struct {
		head, tail uint32
		_          [3]uint32
		entries    uint32
		_          [4]uint32
	}
}

// submission is struct io_uring_sqe.
type submission struct {
	opcode     uint8
	_          [3]uint8
	descriptor int32
	offset     uint64
	address    uint64
	length     uint32
	flags      uint32
	tag        uint64
	_          [3]uint64
}

// completion is struct io_uring_cqe.
type completion struct {
	tag    uint64
	result int32
	_      uint32
}

// ring is the two queues shared with the kernel. It does no locking.
type ring struct {
	file       *os.File // readable, to the runtime's poller, while completions wait
	descriptor uintptr
	mappings   [][]byte

	submissions    []submission
	submissionHead *atomic.Uint32
	submissionTail *atomic.Uint32

	completions    []completion
	completionHead *atomic.Uint32
	completionTail *atomic.Uint32
}

// newRing makes a ring with room for the completions of that many requests.
func newRing(requests int) (*ring, error) {
	descriptor, parameters, err := setUpRing(requests)
	if err != nil {
		return nil, os.NewSyscallError("io_uring_setup", err)
	}

	// The os package hands only non-blocking descriptors to the poller.
	if err := unix.SetNonblock(int(descriptor), true); err != nil {
		return nil, errors.Join(err, unix.Close(int(descriptor)))
	}

	r := &ring{file: os.NewFile(descriptor, "io_uring"), descriptor: descriptor}
	if err := r.mapQueues(parameters); err != nil {
		return nil, errors.Join(err, r.close())
	}

	// A sandbox may allow the first system call and forbid the second.
	if _, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, descriptor, 0, 0, 0, 0, 0); errno != 0 {
		return nil, errors.Join(os.NewSyscallError("io_uring_enter", errno), r.close())
	}

	// Check that the poller has accepted the ring: setting a deadline fails otherwise.
	if err := r.file.SetReadDeadline(time.Time{}); err != nil {
		return nil, errors.Join(err, r.close())
	}

	return r, nil
}

// setUpRing leaves out IORING_SETUP_COOP_TASKRUN. That flag delays completions until the submitter's next
// system call, and here another thread waits for them.
func setUpRing(requests int) (uintptr, *ringParameters, error) {
	entries := uint32(1) << bits.Len(uint(requests-1))
	parameters := &ringParameters{completionEntries: entries, flags: setupCompletionSize}

	descriptor, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP,
		uintptr(min(entries, maxSubmissions)), uintptr(unsafe.Pointer(parameters)), 0)
	if errno != 0 {
		return 0, nil, errno
	}

	return descriptor, parameters, nil
}

func (r *ring) mapQueues(p *ringParameters) error {
	const needed = featureSingleMapping | featureCurrentPosition
	if p.features&needed != needed {
		return fmt.Errorf("a kernel older than 5.6: %w", errors.ErrUnsupported)
	}

	queues, err := r.mapArea(queuesOffset, max(
		p.submission.array+p.submissionEntries*uint32(unsafe.Sizeof(uint32(0))),
		p.completion.entries+p.completionEntries*uint32(unsafe.Sizeof(completion{}))))
	if err != nil {
		return err
	}

	entries, err := r.mapArea(entriesOffset, p.submissionEntries*uint32(unsafe.Sizeof(submission{})))
	if err != nil {
		return err
	}

	r.submissions = unsafe.Slice(at[submission](entries, 0), p.submissionEntries)
	r.submissionHead = at[atomic.Uint32](queues, p.submission.head)
	r.submissionTail = at[atomic.Uint32](queues, p.submission.tail)
	r.completions = unsafe.Slice(at[completion](queues, p.completion.entries), p.completionEntries)
	r.completionHead = at[atomic.Uint32](queues, p.completion.head)
	r.completionTail = at[atomic.Uint32](queues, p.completion.tail)

	// Entries are used in order, so the table of their positions never changes.
	positions := unsafe.Slice(at[uint32](queues, p.submission.array), p.submissionEntries)
	for i := range positions {
		positions[i] = uint32(i)
	}

	return nil
}

func (r *ring) mapArea(offset int64, length uint32) ([]byte, error) {
	area, err := unix.Mmap(int(r.descriptor), offset, int(length), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}

	r.mappings = append(r.mappings, area)

	return area, nil
}

func at[T any](area []byte, offset uint32) *T {
	return (*T)(unsafe.Pointer(&area[offset]))
}

// unsubmitted counts the entries that the kernel has yet to take.
func (r *ring) unsubmitted() int {
	return int(r.submissionTail.Load() - r.submissionHead.Load())
}

func (r *ring) full() bool {
	return r.unsubmitted() == len(r.submissions)
}

func (r *ring) push(entry submission) {
	tail := r.submissionTail.Load()
	r.submissions[tail&uint32(len(r.submissions)-1)] = entry
	r.submissionTail.Store(tail + 1)
}

// withdraw takes back the entry pushed last, and returns its tag.
func (r *ring) withdraw() uint64 {
	tail := r.submissionTail.Load() - 1
	r.submissionTail.Store(tail)

	return r.submissions[tail&uint32(len(r.submissions)-1)].tag
}

func (r *ring) pop() (completion, bool) {
	head := r.completionHead.Load()
	if head == r.completionTail.Load() {
		return completion{}, false
	}

	entry := r.completions[head&uint32(len(r.completions)-1)]
	r.completionHead.Store(head + 1)

	return entry, true
}

// enter hands the kernel the entries pushed so far. It may run beside push and
// pop, but not beside itself or withdraw.
//
// It must not use RawSyscall. On a file the call blocks while the drive's queue is full, and
// the next garbage collection would then stop every goroutine until the drive answers.
func (r *ring) enter() error {
	attempts := 0

	for left := uintptr(r.unsubmitted()); left > 0; {
		taken, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, r.descriptor, left, 0, 0, 0, 0)
		if errno == 0 && taken > 0 {
			left -= taken
			continue
		}

		attempts++
		if transient := errno == 0 || errno == unix.EAGAIN || errno == unix.EINTR; !transient || attempts == maxEnterAttempts {
			return os.NewSyscallError("io_uring_enter", errno)
		}

		time.Sleep(enterPause)
	}

	return nil
}

// close waits until a goroutine that reads the file has left it.
func (r *ring) close() error {
	err := r.file.Close()
	for _, area := range r.mappings {
		err = errors.Join(err, unix.Munmap(area))
	}

	return err
}
