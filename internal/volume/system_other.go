//go:build !linux

package volume

func isMountRoot(string) bool { return false }

// preallocates is false because mse has no call here that fills a file's holes.
func preallocates(string) bool { return false }
