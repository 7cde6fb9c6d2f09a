package governor

import (
	"testing"
	"testing/fstest"
)

func TestCgroupLimit(t *testing.T) {
	cases := map[string]struct {
		files map[string]string
		want  int64
	}{
		"none": {nil, unlimited},
		"version 2, limited by a parent": {map[string]string{
			"proc/self/cgroup":             "0::/a/b\n",
			"sys/fs/cgroup/a/b/memory.max": "max\n",
			"sys/fs/cgroup/a/memory.max":   "1000\n",
		}, 1000},
		"version 2, throttled below its limit": {map[string]string{
			"proc/self/cgroup":            "0::/a\n",
			"sys/fs/cgroup/a/memory.max":  "1000\n",
			"sys/fs/cgroup/a/memory.high": "900\n",
		}, 900},
		"version 1, in a container": {map[string]string{
			"proc/self/cgroup":                           "5:cpu:/x\n4:memory:/docker/abc\n0::/\n",
			"sys/fs/cgroup/memory/memory.limit_in_bytes": "2000\n",
		}, 2000},
	}

	for name, test := range cases {
		root := fstest.MapFS{}
		for path, text := range test.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}

		if got := cgroupLimit(root); got != test.want {
			t.Errorf("%s: got %d, want %d", name, got, test.want)
		}
	}
}

func TestReservedHugePagesAreRead(t *testing.T) {
	root := fstest.MapFS{"proc/self/status": {Data: []byte("VmRSS:\t    9000 kB\nHugetlbPages:\t    6144 kB\nThreads:\t7\n")}}

	if got := hugetlbBytes(root); got != 6<<20 {
		t.Errorf("got %d bytes", got)
	}
}
