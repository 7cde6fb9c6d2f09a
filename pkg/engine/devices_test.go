package engine

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"

	"mse/pkg/aio"
	"mse/pkg/conf"
	"mse/pkg/format"
)

func (r *rig) status(id string) DeviceStatus {
	for _, device := range r.Devices() {
		if device.ID == id {
			return device
		}
	}

	r.t.Fatalf("no device %s", id)

	return DeviceStatus{}
}

func (r *rig) failOn(path string, kind aio.Kind) {
	r.disk.Inject(func(operation aio.Operation) (fault aio.Fault) {
		if strings.TrimSuffix(operation.Path, ".unfinished") == path && operation.Kind == kind {
			fault.Effect = aio.Fail
		}

		return fault
	})
}

func TestBadDiskCostsOnlyItsOwnObjects(t *testing.T) {
	for _, id := range []string{"two", "two.store1"} {
		for _, kind := range []aio.Kind{aio.KindWrite, aio.KindSync} {
			withRig(t, twoBooks(), func(r *rig) {
				keys := r.fill("key", 20, 10*kib)
				r.restart()
				r.failOn("/"+id, kind)
				r.fill("during", 4, 10*kib)
				_ = r.Sync()
				synctest.Wait()

				after := r.fill("after", 10, 10*kib)
				r.disk.Inject(nil)
				r.restart()
				r.expect(true, after...)

				if status := r.status(id); status.Online || !strings.Contains(status.Reason, "input/output error") || r.hits(keys) != 10 {
					t.Fatalf("%+v, with %d hits", status, r.hits(keys))
				}

				r.must(errors.Join(r.Online(id), r.Online(id)))
				r.restart()
				r.expect(true, keys...)
			})
		}
	}
}

func TestResetEmptiesOneDevice(t *testing.T) {
	for _, id := range []string{"two", "two.store1"} {
		withRig(t, twoBooks(), func(r *rig) {
			keys, fingerprint := r.fill("key", 20, kib), r.Fingerprint()
			r.must(errors.Join(r.Sync(), r.Offline(id), r.Offline(id), r.Reset(id), r.Reset(id)))
			r.crash()

			if hits := r.hits(keys); hits != 10 || !r.status(id).Online || r.Fingerprint() != fingerprint {
				t.Errorf("%s: %d hits, %+v", id, hits, r.status(id))
			}

			if err := r.Reset("store1"); !errors.Is(err, conf.ErrUnknownDevice) {
				t.Errorf("an ambiguous ID gave %v", err)
			}
		})
	}
}

func (r *rig) copyOf(path string, size int64) (restore func()) {
	data := make([]byte, size)
	r.must(r.disk.ReadRaw(path, 0, data))

	return func() { r.must(r.disk.WriteRaw(path, 0, data)) }
}

func (r *rig) swap(a, b string) {
	r.must(errors.Join(r.disk.Rename(a, "/swapping"), r.disk.Rename(b, a), r.disk.Rename("/swapping", b)))
}

func (r *rig) truncate(path string, size int64) {
	device, err := r.disk.Open(path, aio.Options{Mode: aio.ReadWrite})
	r.must(err)
	r.must(errors.Join(device.Resize(size), device.Close()))
}

func TestWrongFileIsNamedAndLeftAlone(t *testing.T) {
	cases := []struct {
		id, named string
		spoil     func(*rig)
	}{
		{"two", "is missing", func(r *rig) { r.must(r.disk.Remove("/two")) }},
		{"two", "is truncated", func(r *rig) { r.truncate("/two", mib) }},
		{"two.store1", "is truncated", func(r *rig) { r.truncate("/two.store1", mib) }},
		{"two", "is swapped", func(r *rig) { r.swap("/two", "/two.store1") }},
		{"two.store1", "is swapped", func(r *rig) { r.swap("/one.store1", "/two.store1") }},
		{"two", "is foreign", func(r *rig) { r.must(r.disk.WriteRaw("/two", 0, noise[:mib])) }},
		{"two", "newer format", func(r *rig) {
			for _, offset := range format.SuperblockOffsets {
				r.must(r.disk.WriteRaw("/two", offset+8, []byte{format.Version + 1}))
			}
		}},
		{"two.store1", "is stale", func(r *rig) {
			defer r.copyOf("/two.store1", mib)()

			r.open()
			r.must(r.Close())
		}},
	}

	for _, test := range cases {
		withRig(t, twoBooks(), func(r *rig) {
			r.damaged = true
			r.must(r.Close())
			test.spoil(r)

			r.disk.Inject(func(operation aio.Operation) aio.Fault {
				if operation.Path == "/"+test.id && operation.Kind != aio.KindRead {
					t.Errorf("%s: %+v", test.named, operation)
				}

				return aio.Fault{}
			})

			r.env.RequireAllDevices = true
			if err := r.tryOpen(); err == nil || !strings.Contains(err.Error(), test.named) {
				t.Fatalf("%s: with all devices required, opening gave %v", test.named, err)
			}

			r.env.RequireAllDevices = false
			r.open()
			r.put("key", kib)

			if status := r.status(test.id); status.Online || !strings.Contains(status.Reason, test.named) {
				t.Errorf("%s: %+v", test.named, status)
			}
		})
	}
}

func TestRequiredDeviceAndSecondWriterStopAStart(t *testing.T) {
	withRig(t, twoBooks(), func(r *rig) {
		if err := r.tryOpen(); !errors.Is(err, aio.ErrBusy) {
			t.Errorf("a second writer gave %v", err)
		}

		r.must(errors.Join(r.Offline("two"), r.Close()))

		r.env.Books[1].Stores[0].Required = true
		if r.tryOpen() == nil {
			t.Error("it started without a required store")
		}
	})
}
