//! A session through libiscsi, which is loaded at run time so that nothing else needs it.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr;

type Context = *mut c_void;
/// `struct scsi_task`, which starts with the status.
type Task = *mut c_int;

type Callback = extern "C" fn(Context, c_int, *mut c_void, *mut c_void);

const NORMAL_SESSION: c_int = 2;
const NO_DIGEST: c_int = 0;

macro_rules! library {
    ($(fn $name:ident($($argument:ty),*) $(-> $output:ty)?;)*) => {
        struct Library {
            $($name: unsafe extern "C" fn($($argument),*) $(-> $output)?,)*
        }

        impl Library {
            fn load() -> Self {
                // SAFETY: the name is a C string, and loading this library has no conditions.
                let handle = unsafe { libc::dlopen(c"libiscsi.so.7".as_ptr(), libc::RTLD_NOW) };
                assert!(!handle.is_null(), "libiscsi.so.7 is missing: `make bench` installs it");
                Self {$($name: {
                    let name = CString::new(stringify!($name)).unwrap();
                    let function: Option<unsafe extern "C" fn($($argument),*) $(-> $output)?> =
                        // SAFETY: the library is never closed, and its headers declare the function so.
                        unsafe { std::mem::transmute(libc::dlsym(handle, name.as_ptr())) };
                    function.expect(stringify!($name))
                },)*}
            }
        }
    };
}

library! {
    fn iscsi_create_context(*const c_char) -> Context;
    fn iscsi_destroy_context(Context) -> c_int;
    fn iscsi_get_error(Context) -> *const c_char;
    fn iscsi_set_targetname(Context, *const c_char) -> c_int;
    fn iscsi_set_session_type(Context, c_int) -> c_int;
    fn iscsi_set_header_digest(Context, c_int) -> c_int;
    fn iscsi_set_noautoreconnect(Context, c_int);
    fn iscsi_full_connect_sync(Context, *const c_char, c_int) -> c_int;
    fn iscsi_scsi_command_async(Context, c_int, Task, Callback, *mut c_void, *mut c_void) -> c_int;
    fn iscsi_get_fd(Context) -> c_int;
    fn iscsi_which_events(Context) -> c_int;
    fn iscsi_service(Context, c_int) -> c_int;
    fn scsi_create_task(c_int, *const u8, c_int, c_int) -> Task;
    fn scsi_task_add_data_in_buffer(Task, c_int, *mut u8) -> c_int;
    fn scsi_task_add_data_out_buffer(Task, c_int, *const u8) -> c_int;
    fn scsi_free_scsi_task(Task);
}

/// The library moves it without a copy of its own.
pub enum Data<'a> {
    None,
    In(&'a mut [u8]),
    Out(&'a [u8]),
}

pub struct Session {
    library: Library,
    context: Context,
    lun: c_int,
    /// The tasks that have been answered, each with its status. The library has its address.
    answered: Box<Answered>,
}

type Answered = RefCell<Vec<(Task, c_int)>>;

extern "C" fn note_answer(_: Context, status: c_int, task: *mut c_void, answered: *mut c_void) {
    // SAFETY: `submit` passed this list, which outlives the context.
    unsafe { &*answered.cast::<Answered>() }.borrow_mut().push((task.cast(), status));
}

impl Session {
    pub fn log_in(portal: &str, target: &str, lun: c_int) -> Self {
        let library = Library::load();
        let [portal, target] = [portal, target].map(|text| CString::new(text).unwrap());
        // SAFETY: the context is checked, and the library copies the strings.
        let (context, outcome) = unsafe {
            let context = (library.iscsi_create_context)(c"iqn.2000-01.test:bench".as_ptr());
            assert!(!context.is_null());
            (library.iscsi_set_targetname)(context, target.as_ptr());
            (library.iscsi_set_session_type)(context, NORMAL_SESSION);
            (library.iscsi_set_header_digest)(context, NO_DIGEST);
            (library.iscsi_set_noautoreconnect)(context, 1);
            (context, (library.iscsi_full_connect_sync)(context, portal.as_ptr(), lun))
        };
        let session = Self { library, context, lun, answered: Box::default() };
        assert_eq!(outcome, 0, "no login: {:?}", session.error());
        session
    }

    /// Runs a command that must end with GOOD.
    pub fn send(&self, cdb: &[u8], data: Data) {
        // SAFETY: the buffer stays borrowed until the answer.
        unsafe { self.submit(cdb, data) };
        self.wait();
    }

    /// # Safety
    /// The buffer must stay, untouched, until `wait` has returned for this command.
    pub unsafe fn submit(&self, cdb: &[u8], data: Data) {
        let (library, answered) = (&self.library, ptr::from_ref(&*self.answered).cast_mut().cast());
        let (direction, length) = match &data {
            Data::None => (0, 0),
            Data::In(buffer) => (1, buffer.len() as c_int),
            Data::Out(buffer) => (2, buffer.len() as c_int),
        };
        // SAFETY: the task is checked, and the caller keeps its buffer of `length` bytes.
        unsafe {
            let task = (library.scsi_create_task)(cdb.len() as c_int, cdb.as_ptr(), direction, length);
            assert!(!task.is_null());
            match data {
                Data::None => {}
                Data::In(buffer) => _ = (library.scsi_task_add_data_in_buffer)(task, length, buffer.as_mut_ptr()),
                Data::Out(buffer) => _ = (library.scsi_task_add_data_out_buffer)(task, length, buffer.as_ptr()),
            }
            assert_eq!(
                (library.iscsi_scsi_command_async)(
                    self.context,
                    self.lun,
                    task,
                    note_answer,
                    ptr::null_mut(),
                    answered
                ),
                0
            );
        }
    }

    /// Waits for one more command to end with GOOD.
    pub fn wait(&self) {
        let library = &self.library;
        // SAFETY: the context is ours, `poll` gets one valid entry, and an answered task is ours to free.
        unsafe {
            while self.answered.borrow().is_empty() {
                let (fd, events) = ((library.iscsi_get_fd)(self.context), (library.iscsi_which_events)(self.context));
                let mut entry = libc::pollfd { fd, events: events as i16, revents: 0 };
                libc::poll(&mut entry, 1, -1);
                assert_eq!((library.iscsi_service)(self.context, entry.revents.into()), 0, "{:?}", self.error());
            }
            let (task, status) = self.answered.borrow_mut().pop().unwrap();
            assert_eq!(status, 0, "a command failed: {:?}", self.error());
            (library.scsi_free_scsi_task)(task);
        }
    }

    fn error(&self) -> CString {
        // SAFETY: the context holds the string, and it is copied before the context is used again.
        unsafe { CStr::from_ptr((self.library.iscsi_get_error)(self.context)) }.to_owned()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // SAFETY: the context is ours, and this is its last use.
        unsafe { (self.library.iscsi_destroy_context)(self.context) };
    }
}
