package conf

import (
	"testing"
	"testing/synctest"
)

func TestFileOnAHungDriveIsKnownByItsPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		thawed := make(chan struct{})
		defer close(thawed)

		hung := func(string) fileIdentity {
			<-thawed

			return fileIdentity{}
		}

		book, answered := identifyInTime(hung, "/drive/book")
		same, _ := identifyInTime(hung, "/drive/./book")
		store, _ := identifyInTime(hung, "/drive/store")

		if answered || book != same || book == store {
			t.Errorf("answered is %t, with %+v, %+v and %+v", answered, book, same, store)
		}
	})
}
