//! Tasks on a thread and a runtime of their own. Stopping them closes all their sockets at once,
//! as the death of a process would.

use std::io;
use std::thread::{self, JoinHandle};

use tokio::sync::oneshot;

/// Dropping it stops the tasks, and waits until they are gone.
pub struct Background(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Background {
    /// Runs `launch` on the new runtime, where it spawns the tasks, and returns its result.
    pub async fn start<T: Send + 'static, E: From<io::Error> + Send + 'static>(
        name: String,
        launch: impl FnOnce() -> Result<T, E> + Send + 'static,
    ) -> Result<(Self, T), E> {
        let ((report, started), (stop, stopped)) = (oneshot::channel(), oneshot::channel());
        let thread = thread::Builder::new().name(name).spawn(move || {
            match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Err(error) => drop(report.send(Err(error.into()))),
                Ok(runtime) => runtime.block_on(async {
                    let _ = report.send(launch());
                    let _ = stopped.await;
                }),
            }
        })?;
        let background = Self(Some((stop, thread)));
        Ok((background, started.await.map_err(io::Error::other)??))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
