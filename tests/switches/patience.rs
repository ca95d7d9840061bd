//! When a silent switch is given up, and when it is only busy.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use mlsnet::unstable::runtime::{DEAD_INTERVAL, ElectionId, Fault, Grace, Lockstep, Rival, Target, within};
use tokio::time::sleep;

use crate::support::Suite;

/// Longer than a brief grace, and shorter than that for a load.
const BUSY: Duration = Duration::from_millis(1000);

pub fn add(suite: &mut Suite) {
    macro_rules! add {
        ($($test:ident),*) => {
            $(suite.add(stringify!($test), &[], || tokio::runtime::Runtime::new().unwrap().block_on($test()));)*
        };
    }
    add!(
        a_pause_of_our_own_counts_against_no_switch,
        a_silent_switch_is_given_up_only_if_it_holds_another_up,
        a_rivals_silence_lasts_until_the_switch_was_asked
    );
}

async fn a_pause_of_our_own_counts_against_no_switch() {
    let call = async {
        sleep(Duration::from_millis(1)).await;
        std::thread::sleep(BUSY / 2);
        sleep(Duration::from_millis(1)).await;
    };
    within(BUSY / 4, call).await.unwrap();
    assert!(matches!(within(BUSY / 10, std::future::pending::<()>()).await, Err(Fault::Timeout(_))));
}

async fn a_silent_switch_is_given_up_only_if_it_holds_another_up() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap().to_string();
    let target = Target { name: "s1".to_owned(), address, device_id: 0, tls: None };
    let busy = async || {
        sleep(BUSY).await;
        Ok(())
    };

    let all_busy = Lockstep::default();
    let one_is_done = Lockstep::default();
    let (first, second, done, loading, hung) = tokio::join!(
        all_busy.run(&target, Grace::Brief, busy()),
        all_busy.run(&target, Grace::Brief, busy()),
        one_is_done.run(&target, Grace::Brief, async { Ok(()) }),
        one_is_done.run(&target, Grace::Loading, busy()),
        within(60 * BUSY, one_is_done.run::<()>(&target, Grace::Brief, std::future::pending())),
    );
    assert!(matches!((first, second), (Ok(()), Ok(()))), "neither held the other up");
    assert!(matches!((done, loading), (Ok(()), Ok(()))), "a load has more time");
    assert!(matches!(hung, Ok(Err(Fault::Stalled))));
}

async fn a_rivals_silence_lasts_until_the_switch_was_asked() {
    // The bits from 48 to 63 mark an id as one that its owner keeps raising.
    let id = ElectionId(0x4D4C << 48);
    let mut rival = Rival::default();
    assert!(!rival.is_dead(id, Instant::now()));
    let asked = Instant::now();
    assert!(!rival.is_dead(id, asked));
    assert!(rival.is_dead(id, asked + DEAD_INTERVAL));
}
