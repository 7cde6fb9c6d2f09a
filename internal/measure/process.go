package measure

import (
	"bytes"
	"os"
	"strconv"
	"syscall"
	"time"
)

// ProcessorTime is the user and system time that this process has used.
func ProcessorTime() time.Duration {
	var usage syscall.Rusage

	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments

	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// Resident returns the resident size of this process and its highest so far,
// or zeros on a system without Linux's /proc.
func Resident() (now, highest int64) {
	const kibibyte = 1024

	status, _ := os.ReadFile("/proc/self/status")

	return Field(status, "VmRSS") * kibibyte, Field(status, "VmHWM") * kibibyte
}

// Field returns the number in the line "name: number" of a file in /proc, or 0.
func Field(content []byte, name string) int64 {
	_, rest, _ := bytes.Cut(content, []byte("\n"+name+":"))

	for word := range bytes.FieldsSeq(rest) {
		number, _ := strconv.ParseInt(string(word), 10, 64)
		return number
	}

	return 0
}
